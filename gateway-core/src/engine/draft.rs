//! A downlink packet in the making, with the reply slots that it grants.

use std::collections::BTreeMap;

use tiot_protocol::{
    ChainId, DeviceId, Down, DownlinkWriter, Hello, Key, KeyId, MAX_MINERS, MAX_PACKET, Packet, Up,
    UplinkWriter, encoded_len,
};

use super::channel::Task;

#[derive(Debug, Default)]
pub(super) struct Draft {
    messages: Vec<Down>,
    /// The octets that the messages, the calls and a final hold can come to.
    octets: usize,
    /// The octets of messages that each called device will send.
    replies: BTreeMap<DeviceId, usize>,
    /// The chains whose ballots it carries.
    pub ballots: Vec<ChainId>,
    /// The called devices that may need room to say why they cannot vote.
    pub doubtful: Vec<DeviceId>,
    /// The miners that it calls.
    pub called: Vec<(ChainId, usize)>,
    /// The tasks to do again if no reply comes, each with its attempts so far.
    pub retries: Vec<(Task, u32)>,
    /// Whether it repeats something that got no answer.
    pub after_failure: bool,
    /// Whether to call the devices in reverse. One that overruns its slot spoils the next, which
    /// must not always be the same device's.
    pub backwards: bool,
}

impl Draft {
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.replies.is_empty()
    }

    pub fn octets(&self) -> usize {
        self.octets
    }

    /// Adds all of the messages, or none if they do not fit with `spare` octets left over.
    pub fn add(&mut self, messages: Vec<Down>, spare: usize) -> bool {
        let octets: usize = messages.iter().map(encoded_len).sum();
        let fits = self.octets + octets + spare < DownlinkWriter::CAPACITY;
        if fits {
            self.octets += octets;
            self.messages.extend(messages);
        }
        fits
    }

    /// Asks a device for a hello, once, if that fits.
    pub fn summon(&mut self, key: KeyId) -> bool {
        self.messages.contains(&Down::Summon(key)) || self.add(vec![Down::Summon(key)], 0)
    }

    /// The octets that a call to this device would add.
    pub fn call_octets(&self, device: DeviceId) -> usize {
        if self.replies.contains_key(&device) {
            0
        } else {
            encoded_len(&Down::Call(device, 0))
        }
    }

    /// Grants a device room for `reply` more octets, if the call fits.
    pub fn call(&mut self, device: DeviceId, reply: usize) -> bool {
        let octets = self.call_octets(device);
        let fits = self.add(Vec::new(), octets);
        if fits {
            self.octets += octets;
            *self.replies.entry(device).or_default() += reply;
        }
        fits
    }

    /// The packet, and the room of each slot in it. A called device votes on every ballot in
    /// the packet that `mines` says is its business.
    pub fn finish(
        mut self,
        hold: bool,
        mines: impl Fn(DeviceId, ChainId) -> bool,
        group: &Key,
    ) -> (Packet, Vec<u8>) {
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
        if self.backwards {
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
        let complete = self.messages.iter().all(|message| writer.push(message));
        debug_assert!(complete, "every message was measured before it was added");
        (writer.finish(group), rooms)
    }
}
