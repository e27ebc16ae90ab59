//! The radio channels: what waits for each, when the gateway may use it, and how a packet is laid
//! out. The other parts ask a channel for a turn, and add their messages to a [`Draft`] in it.

mod channel;
mod draft;
mod task;

use std::ops::{Index, IndexMut};

use tiot_protocol::Span;

pub(super) use channel::Channel;
pub use channel::Transmit;
pub(super) use draft::{Draft, NotAdded};
pub(super) use task::{IdleTask, Task, Turn};

use crate::site::{RadioId, Site};

pub(super) struct Downlink(Vec<Channel>);

impl Downlink {
    pub fn new(site: &Site, latency: Span) -> Self {
        let channel = |(id, radio)| Channel::new(RadioId(id), radio, latency);
        let radios = site.radios.iter().map(|radio| radio.link);
        Self(radios.enumerate().map(channel).collect())
    }

    /// In the site's order.
    pub fn channels(&self) -> impl Iterator<Item = &Channel> {
        self.0.iter()
    }

    /// For a radio that a caller names, which the site may lack.
    pub fn get_mut(&mut self, radio: RadioId) -> Option<&mut Channel> {
        self.0.get_mut(radio.0)
    }
}

impl Index<RadioId> for Downlink {
    type Output = Channel;

    fn index(&self, radio: RadioId) -> &Channel {
        &self.0[radio.0]
    }
}

impl IndexMut<RadioId> for Downlink {
    fn index_mut(&mut self, radio: RadioId) -> &mut Channel {
        &mut self.0[radio.0]
    }
}
