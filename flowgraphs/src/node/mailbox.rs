//! How other threads reach the node's.

use std::sync::mpsc::{self, Receiver, Sender};
use std::{io, thread};

use tiot_node::Action;
use tiot_protocol::HandlerId;

/// Reaches a node from other threads.
#[derive(Clone)]
pub struct Mailbox {
    sender: Sender<Mail>,
    thread: thread::Thread,
}

/// Each thread waits for its last mail to be dealt with, which bounds the queue.
pub(super) enum Mail {
    /// An event. Its input waits until the sender is dropped, which is when the event is saved.
    Event(HandlerId, Sender<()>),
    /// The command that the outputs were given has been carried out, or was put off by a stop.
    Finished(Option<Action>),
    /// Standard input has ended, after so many lines that named no handler.
    InputEnded(u64),
    Failed(anyhow::Error),
    Stop,
}

impl Mailbox {
    /// A mailbox for the calling thread, and the mail that it gets.
    pub(super) fn new() -> (Self, Receiver<Mail>) {
        let ((sender, mail), thread) = (mpsc::channel(), thread::current());
        (Self { sender, thread }, mail)
    }

    /// Ends the node, once the command that is being carried out is done.
    pub fn stop(&self) {
        self.send(Mail::Stop);
    }

    /// False if the node has ended.
    pub(super) fn send(&self, mail: Mail) -> bool {
        let sent = self.sender.send(mail).is_ok();
        self.wake();
        sent
    }

    /// Waits until the node has saved the event. False if the node has ended.
    pub(super) fn report(&self, handler: HandlerId) -> bool {
        let (receipt, saved) = mpsc::channel();
        self.send(Mail::Event(handler, receipt)) && saved.recv().is_err()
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
