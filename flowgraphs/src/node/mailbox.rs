//! How other threads reach the node's.

use std::sync::mpsc::{self, Receiver, Sender};
use std::{io, thread};

use tiot_gateway::site::Value;
use tiot_protocol::HandlerId;

/// Reaches a node from other threads.
#[derive(Clone)]
pub struct Mailbox {
    sender: Sender<Mail>,
    thread: thread::Thread,
}

/// Each thread waits for its last mail to be dealt with, which bounds the queue.
pub(super) enum Mail {
    /// An event. Its input waits until the sender is dropped, which is when there is room for more.
    Event(HandlerId, Option<Value>, Sender<()>),
    /// The outputs have made the attempt that they were given.
    Attempted(Outcome),
    /// Standard input has ended, after so many lines that were refused.
    InputEnded(u64),
    Failed(anyhow::Error),
    Stop,
}

/// How an attempt at a command went.
pub(super) enum Outcome {
    Done,
    Failed(anyhow::Error),
    /// No attempt could succeed, for this reason.
    Declined(&'static str),
}

impl Mailbox {
    /// A mailbox for the calling thread, and the mail that it gets.
    pub(super) fn new() -> (Self, Receiver<Mail>) {
        let ((sender, mail), thread) = (mpsc::channel(), thread::current());
        (Self { sender, thread }, mail)
    }

    /// Ends the node, once the attempt that is under way has ended and waiting events are saved.
    pub fn stop(&self) {
        self.send(Mail::Stop);
    }

    /// False if the node has ended.
    pub(super) fn send(&self, mail: Mail) -> bool {
        let sent = self.sender.send(mail).is_ok();
        self.wake();
        sent
    }

    /// Waits until the node has room for another event. False if the node has ended.
    pub(super) fn report(&self, handler: HandlerId, value: Option<Value>) -> bool {
        let (receipt, saved) = mpsc::channel();
        self.send(Mail::Event(handler, value, receipt)) && saved.recv().is_err()
    }

    pub(super) fn wake(&self) {
        self.thread.unpark();
    }

    /// Runs `work` on a thread of its own. If it fails, so does the node.
    pub(super) fn spawn(
        &self,
        name: &str,
        work: impl FnOnce(&Self) -> anyhow::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let mailbox = self.clone();
        let run = move || work(&mailbox).map_err(|error| mailbox.send(Mail::Failed(error)));
        thread::Builder::new()
            .name(name.into())
            .spawn(run)
            .map(drop)
    }
}
