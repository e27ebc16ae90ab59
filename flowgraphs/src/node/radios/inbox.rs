//! Received frames on their way to the node's thread.

use std::sync::mpsc::{self, Receiver, SyncSender};

use tiot_node::Received;
use tiot_protocol::{Frame, Instant};

use crate::node::mailbox::Mailbox;

/// The most frames that wait for the node's thread.
const MAX_FRAMES: usize = 256;

/// Frames that another thread has received, each with its end.
pub(super) struct Inbox {
    frames: Receiver<(Frame, Instant)>,
    current: Frame,
}

/// Fills an [`Inbox`], and never waits.
pub(super) struct InboxSender {
    frames: SyncSender<(Frame, Instant)>,
    mailbox: Mailbox,
}

impl Inbox {
    pub fn new(mailbox: Mailbox) -> (Self, InboxSender) {
        let (sender, frames) = mpsc::sync_channel(MAX_FRAMES);
        let current = Frame::new();
        (
            Self { frames, current },
            InboxSender {
                frames: sender,
                mailbox,
            },
        )
    }

    pub fn take(&mut self) -> Option<Received<'_>> {
        let (frame, end) = self.frames.try_recv().ok()?;
        self.current = frame;
        Some(Received {
            frame: &self.current,
            end: Some(end),
        })
    }
}

impl InboxSender {
    /// What is too long, or finds no room, is lost as on the air.
    pub fn put(&self, octets: &[u8], end: Instant) {
        if Frame::from_slice(octets).is_ok_and(|frame| self.frames.try_send((frame, end)).is_ok()) {
            self.mailbox.wake();
        }
    }
}
