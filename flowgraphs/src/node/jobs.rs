//! The commands that a node has taken on, and when each is attempted.
//!
//! They keep their order. If a failed `open` were tried again after a later `close`, the valve
//! would end up open. So a failing command that is in another handler's way is given up early.

use std::collections::VecDeque;
use std::time::Duration;

use tiot_gateway::site::Value;
use tiot_node::Action;
use tiot_protocol::Instant;

use super::program;

/// A command that another handler's waits behind is tried at most this often, without a pause.
const HURRIED_ATTEMPTS: u32 = 3;

#[derive(Clone)]
pub(super) struct Job {
    pub action: Action,
    pub value: Option<Value>,
    /// Whether the node took it on before it last started.
    pub restarted: bool,
    /// How often it may be tried.
    pub attempts: u32,
}

#[derive(Default)]
pub(super) struct Jobs {
    /// Oldest first. The other fields are about the first.
    queue: VecDeque<Job>,
    is_running: bool,
    failures: u32,
    /// After a failure, when it is tried again.
    pause_ends: Instant,
}

impl Jobs {
    pub fn push(&mut self, job: Job) {
        self.queue.push_back(job);
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// The command that is being attempted.
    pub fn running(&self) -> Option<Action> {
        self.queue
            .front()
            .filter(|_| self.is_running)
            .map(|job| job.action)
    }

    /// When the next attempt is due.
    pub fn due(&self) -> Option<Instant> {
        self.queue.front().filter(|_| !self.is_running)?;
        Some(if self.is_hurried() {
            Instant(0)
        } else {
            self.pause_ends
        })
    }

    /// The job to attempt now, if any.
    pub fn begin(&mut self, now: Instant) -> Option<Job> {
        self.due().filter(|&due| due <= now)?;
        self.is_running = true;
        self.queue.front().cloned()
    }

    /// Notes that the attempt has failed. Gives the pause before the next, or `None` after the last.
    pub fn fail(&mut self, now: Instant) -> Option<Duration> {
        let (most, pause) = match self.is_hurried() {
            true => (HURRIED_ATTEMPTS, Duration::ZERO),
            false => (u32::MAX, program::retry_delay(self.failures)),
        };
        self.failures += 1;
        (self.is_running, self.pause_ends) = (false, now + pause.into());
        (self.failures < self.queue.front()?.attempts.min(most)).then_some(pause)
    }

    /// Ends the oldest.
    pub fn finish(&mut self) {
        self.queue.pop_front();
        (self.is_running, self.failures, self.pause_ends) = (false, 0, Instant(0));
    }

    /// Takes out a command that is `unwanted`, unless it may be having or have had its effect.
    pub fn withdraw(&mut self, unwanted: impl Fn(Action) -> bool) -> Option<Action> {
        let first = self.queue.front()?;
        let has_begun = self.is_running || (first.restarted && self.failures == 0);
        let mut waiting = self.queue.iter().enumerate().skip(has_begun.into());
        let (index, &Job { action, .. }) = waiting.find(|(_, job)| unwanted(job.action))?;
        match index {
            0 => self.finish(),
            _ => drop(self.queue.remove(index)),
        }
        Some(action)
    }

    fn is_hurried(&self) -> bool {
        let mut handlers = self.queue.iter().map(|job| job.action.handler);
        let first = handlers.next();
        handlers.any(|handler| Some(handler) != first)
    }
}
