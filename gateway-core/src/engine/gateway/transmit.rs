//! The way of a frame to send: a channel says whose turn it is, and the parts add their messages.

use tiot_protocol::Instant;

use super::Gateway;
use crate::engine::downlink::{Draft, IdleTask, NotAdded, Task, Transmit, Turn};
use crate::site::RadioId;

impl Gateway {
    /// The next frames to send.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Transmit> {
        self.run_timers(now);
        for radio in (0..self.site().radios.len()).map(RadioId) {
            // A task may turn out to need no packet, while the one behind it does.
            while let Some(turn) = self.downlink[radio].take_turn(now) {
                let mut draft = Draft::default();
                match turn {
                    Turn::Urgent(tasks) => self.do_urgent(tasks, radio, &mut draft, now),
                    Turn::Idle(task) => self.do_idle(task, radio, &mut draft, now),
                }
                if !draft.is_empty() {
                    return Some(self.send(radio, draft, now));
                }
            }
        }
        None
    }

    fn do_urgent(&mut self, tasks: Vec<Task>, radio: RadioId, draft: &mut Draft, now: Instant) {
        let (devices, chains, recorded) = (&mut self.devices, &mut self.chains, &self.recorded);
        let channel = &mut self.downlink[radio];
        for task in tasks {
            let outcome = match task {
                Task::Welcome(id) => devices.add_welcome(id, (channel, draft)),
                Task::Receipt(id) => devices.add_receipt(id, recorded, (channel, draft)),
                Task::Closed(id) => devices.add_closed(id, (channel, draft)),
                Task::Command(id) => {
                    let prompt = |devices: &_, command: &_, draft: &mut _| {
                        chains.prompt((id, command), devices, draft, now)
                    };
                    devices.add_command(
                        id,
                        recorded,
                        (channel, draft),
                        prompt,
                        (now, self.epoch.at(now)),
                    )
                }
                Task::Round(chain) => chains.add_calls((chain, radio), devices, draft, now),
                Task::Call(id) => {
                    let heights = chains.mined_by(id).iter().map(|&it| chains.height(it));
                    let height = heights.max().unwrap_or_default();
                    devices.add_call((id, height), recorded, (channel, draft), now)
                }
            };
            // What does not fit stays due. Anything fits an empty packet, so the first task
            // always gets done.
            if outcome != Err(NotAdded::Full) {
                channel.cancel(task);
            }
        }
    }

    fn do_idle(&mut self, task: IdleTask, radio: RadioId, draft: &mut Draft, now: Instant) {
        let channel = &mut self.downlink[radio];
        let outcome = match task {
            IdleTask::Summon(id) => self.devices.add_summon(id, (channel, draft), now),
            IdleTask::Sync(chain) => self.chains.add_sync(chain, (channel, draft)),
            IdleTask::Seal(id) => self.devices.add_seal(id, &self.recorded, (channel, draft)),
        };
        if outcome == Err(NotAdded::Full) {
            channel.request_idle(task, now);
        }
    }

    fn send(&mut self, radio: RadioId, draft: Draft, now: Instant) -> Transmit {
        let mines = |device, chain| self.chains.mined_by(device).contains(&chain);
        let sent = self.downlink[radio].send(draft, now, &self.group, mines);
        for miner in sent.miners {
            if let Some(device) = self.chains.await_reply(miner, now, sent.deadline) {
                self.devices.note_call(device, now);
            }
        }
        sent.transmit
    }
}
