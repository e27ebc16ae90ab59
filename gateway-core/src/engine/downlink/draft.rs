//! A downlink packet in the making, with the reply slots that it grants.

use std::collections::BTreeMap;

use tiot_protocol::extended::Body;
use tiot_protocol::{
    ChainId, DeviceId, Down, DownlinkWriter, Extension, Hello, Key, KeyId, MAX_MINERS, MAX_PACKET,
    Packet, Up, UplinkWriter, encoded_len,
};

use super::task::Task;

/// Why something is not in a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::engine) enum NotAdded {
    /// It does not fit, and waits for the next.
    Full,
    /// There is no need for it any more.
    Obsolete,
}

#[derive(Debug, Default)]
pub(in crate::engine) struct Draft {
    messages: Vec<Down>,
    /// The kind and the body of each extension.
    extensions: Vec<(u8, Vec<u8>)>,
    /// The octets that the messages, the extensions, the calls and a final hold can come to.
    octets: usize,
    /// The octets of messages that each called device will send.
    replies: BTreeMap<DeviceId, usize>,
    /// The chains whose ballots it carries.
    ballots: Vec<ChainId>,
    /// The called devices that may need room to say why they cannot vote.
    doubtful: Vec<DeviceId>,
    /// The miners that it calls, by chain and seat.
    miners: Vec<(ChainId, usize)>,
    /// The tasks to do again if no reply comes, each with its attempts so far.
    retries: Vec<(Task, u32)>,
    /// Whether it repeats something that got no answer.
    after_failure: bool,
}

impl Draft {
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.replies.is_empty() && self.extensions.is_empty()
    }

    pub fn octets(&self) -> usize {
        self.octets
    }

    /// Adds all of the messages, or none if they do not fit with `spare` octets left over.
    pub fn add(&mut self, messages: Vec<Down>, spare: usize) -> Result<(), NotAdded> {
        let octets: usize = messages.iter().map(encoded_len).sum();
        if self.octets + octets + spare >= DownlinkWriter::CAPACITY {
            return Err(NotAdded::Full);
        }
        self.octets += octets;
        self.messages.extend(messages);
        Ok(())
    }

    /// Adds an extension and what `rest` adds, or nothing if they do not both fit.
    pub fn extend(
        &mut self,
        body: &impl Body,
        rest: impl FnOnce(&mut Self) -> Result<(), NotAdded>,
    ) -> Result<(), NotAdded> {
        let mut buffer = [0; MAX_PACKET];
        let extension = Extension::of(body, &mut buffer).ok_or(NotAdded::Obsolete)?;
        let octets = 2 + extension.body().len();
        self.add(Vec::new(), octets)?;
        self.octets += octets;
        rest(self).inspect_err(|_| self.octets -= octets)?;
        self.extensions
            .push((extension.kind(), extension.body().to_vec()));
        Ok(())
    }

    /// Asks a device for a hello, once.
    pub fn summon(&mut self, key: KeyId) -> Result<(), NotAdded> {
        match self.messages.contains(&Down::Summon(key)) {
            true => Ok(()),
            false => self.add(vec![Down::Summon(key)], 0),
        }
    }

    /// The octets that a call to this device would add.
    pub fn call_octets(&self, device: DeviceId) -> usize {
        if self.replies.contains_key(&device) {
            0
        } else {
            encoded_len(&Down::Call(device, 0))
        }
    }

    /// Adds the messages, and grants a device room for `reply` more octets in answer.
    pub fn call(
        &mut self,
        messages: Vec<Down>,
        device: DeviceId,
        reply: usize,
    ) -> Result<(), NotAdded> {
        let octets = self.call_octets(device);
        self.add(messages, octets)?;
        self.octets += octets;
        *self.replies.entry(device).or_default() += reply;
        Ok(())
    }

    /// Notes that the messages put a chain's proposal to the vote.
    pub fn note_ballot(&mut self, chain: ChainId) {
        self.ballots.push(chain);
    }

    /// Notes that a miner's reply is awaited.
    pub fn note_miner(&mut self, chain: ChainId, seat: usize) {
        self.miners.push((chain, seat));
    }

    /// Gives a called device room to say why it cannot vote.
    pub fn note_doubt(&mut self, device: DeviceId) {
        self.doubtful.push(device);
    }

    /// Notes whether the messages repeat something that got no answer.
    pub fn note_repeat(&mut self, is_repeat: bool) {
        self.after_failure |= is_repeat;
    }

    /// Has a task done again unless a reply cancels it.
    pub fn retry(&mut self, task: Task, attempts: u32) {
        self.note_repeat(attempts > 0);
        self.retries.push((task, attempts));
    }

    /// The tasks to do again, and whether the packet is a repeat itself.
    pub(super) fn take_retries(&mut self) -> (Vec<(Task, u32)>, bool) {
        (std::mem::take(&mut self.retries), self.after_failure)
    }

    /// The packet, the room of each slot in it, and the miners that it calls. A called device
    /// votes on every ballot in the packet for a chain that it `mines`.
    ///
    /// With `hold`, nodes keep quiet for the next packet. With `backwards`, devices are called in
    /// reverse: one that overruns its slot spoils the next, which must not always be the same.
    pub(super) fn finish(
        mut self,
        (hold, backwards): (bool, bool),
        mines: impl Fn(DeviceId, ChainId) -> bool,
        group: &Key,
    ) -> (Packet, Vec<u8>, Vec<(ChainId, usize)>) {
        let room = |device, reply: usize| {
            let ballots = self.ballots.iter().filter(|&&chain| mines(device, chain));
            let votes = ballots.map(|&chain| encoded_len(&Up::Vote(chain, 0)));
            if reply == 0 && votes.clone().count() == 1 && !self.doubtful.contains(&device) {
                return UplinkWriter::bare_vote(device) as u8;
            }
            let votes: usize = votes.sum();
            (UplinkWriter::overhead(device) + reply + votes).min(MAX_PACKET) as u8
        };
        let mut rooms = Vec::new();
        for message in &mut self.messages {
            match message {
                Down::Command(command) | Down::Prompt(command, _) => {
                    command.room = room(
                        command.device,
                        self.replies.remove(&command.device).unwrap_or(0),
                    );
                    rooms.push(command.room);
                }
                Down::Summon(_) => rooms.push(Hello::ROOM),
                _ => {}
            }
        }
        let mut by_room = BTreeMap::<_, Vec<_>>::new();
        for (&device, &reply) in &self.replies {
            by_room.entry(room(device, reply)).or_default().push(device);
        }
        let mut by_room = Vec::from_iter(by_room);
        if backwards {
            by_room.reverse();
            by_room
                .iter_mut()
                .for_each(|(_, devices)| devices.reverse());
        }
        for (room, devices) in by_room {
            rooms.extend(devices.iter().map(|_| room));
            self.messages
                .extend(devices.chunks(MAX_MINERS).map(|devices| match devices {
                    &[device] => Down::Call(device, room),
                    _ => Down::CallEach(devices.iter().copied().collect(), room),
                }));
        }
        self.messages.extend(hold.then_some(Down::Hold));

        let mut writer = DownlinkWriter::default();
        let extensions = self.extensions.iter();
        let extensions = extensions.filter_map(|(kind, body)| Extension::new(*kind, body));
        let complete = self.messages.iter().all(|message| writer.push(message))
            && writer.end_with(&Vec::from_iter(extensions));
        debug_assert!(complete, "every message was measured before it was added");
        (writer.finish(group), rooms, self.miners)
    }
}
