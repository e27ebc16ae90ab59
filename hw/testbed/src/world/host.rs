//! The gateway's computer: its disk, its clock, and the write under way.

use std::collections::BTreeSet;
use std::sync::Arc;

use tiot_gateway::engine::Gateway;
use tiot_gateway::history::{Archive, Batch, Entry, EntryIndex, MemoryArchive, UnixTime};
use tiot_gateway::live::Driver;
use tiot_protocol::{ChainId, Instant, Span};

use crate::truth::EventId;
use crate::{Disk, Error};

pub(crate) struct Host {
    /// `None` while it has no power.
    pub driver: Option<Driver>,
    /// The site file.
    pub text: String,
    /// What the gateway is given in its place.
    pub doctored: Option<String>,
    pub latency: Span,
    pub life: u32,
    pub hasty: bool,
    pub muted: bool,
    /// Whether the gateway has written what a simulated disk cannot hold.
    pub is_extended: bool,
    /// Users' events that are not on the disk yet, and how many of them are being written.
    pub unwritten: Vec<EventId>,
    pub in_write: usize,
    pub disk: Box<dyn Disk>,
    pub archive: Box<dyn Archive>,
    pub epoch: UnixTime,
    pub writing: Option<Batch>,
    pub wake: Option<Instant>,
}

impl Host {
    pub fn new(text: String, disk: Box<dyn Disk>, epoch: UnixTime, latency: Span) -> Self {
        Self {
            driver: None,
            text,
            doctored: None,
            latency,
            life: 0,
            hasty: false,
            muted: false,
            is_extended: false,
            unwritten: Vec::new(),
            in_write: 0,
            disk,
            archive: Box::new(MemoryArchive::default()),
            epoch,
            writing: None,
            wake: None,
        }
    }

    pub fn gateway(&mut self) -> Option<&mut Gateway> {
        self.driver.as_mut().map(Driver::gateway_mut)
    }

    /// The entries on the disk.
    pub fn stored(&mut self) -> Result<impl Iterator<Item = Arc<Entry>> + use<>, Error> {
        let archive = self.disk.open()?.archive;
        Ok((0..).map_while(move |index| archive.entry(EntryIndex(index))))
    }

    /// The chains in which the gateway has events pending, unless it is without power.
    pub fn pending(&self) -> Option<BTreeSet<ChainId>> {
        Some(self.driver.as_ref()?.gateway().pending().collect())
    }

    pub fn is_writing(&self) -> bool {
        self.writing.is_some()
    }

    pub fn write(&mut self, batch: &Batch) -> Result<(), Error> {
        self.unwritten.drain(..self.in_write);
        Ok(self.disk.write(batch)?)
    }

    pub fn gateway_text(&self) -> &str {
        self.doctored.as_deref().unwrap_or(&self.text)
    }
}
