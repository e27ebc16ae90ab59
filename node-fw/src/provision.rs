//! The record that makes a device a member of a site. Numbers are little-endian.
//!
//! ```text
//! "tiot" | version (2) | length of it all (2) | identity (4) | key (32) | group key (32)
//!        | channel (20) | for each handler: length (1), name | CRC-32 of all before (4)
//! ```
//!
//! This is format 1, and it is frozen. Firmware reads nothing beyond the CRC, so a setting that
//! older firmware can do without goes after it. Any other needs a new version, which is refused.

use heapless::Vec;
use tiot_protocol::{HandlerId, Key, MAX_HANDLERS};

use crate::Channel;
use crate::checksum::Checksum;

const MAGIC: [u8; 4] = *b"tiot";
const VERSION: u16 = 1;
const HEADER: usize = 8;
const FIXED: usize = HEADER + 4 + 32 + 32 + Channel::OCTETS + 4;
const MAX_NAME: usize = 64;

/// A device's keys and channel. The gateway tells it the rest.
#[derive(Clone, Debug)]
pub struct Provision {
    /// Stands for this device of this site, and stays when its key changes. A device forgets
    /// what it saved under another identity.
    pub identity: [u8; 4],
    /// Its own key.
    pub key: Key,
    /// Its site's group key.
    pub group: Key,
    /// Its channel.
    pub channel: Channel,
}

/// The names of a device's handlers, in the order of the site file.
#[derive(Clone, Copy, Debug)]
pub struct Handlers<'a>(&'a [u8]);

/// Why a record cannot be made or used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProvisionError {
    /// There is none, as in erased flash.
    #[error("no provisioning record")]
    Missing,
    /// It is in another version of the format.
    #[error("provisioning record of version {0}, not {VERSION}")]
    Version(u16),
    /// It is cut short, or its checksum or a setting is wrong.
    #[error("damaged provisioning record")]
    Damaged,
    /// There are too many handlers, or a name is empty or too long.
    #[error("a device has up to {MAX_HANDLERS} handlers, with names of 1 to {MAX_NAME} octets")]
    Names,
    /// The program has a handler that the site does not give the device.
    #[error("the site does not give this device the handler {0}")]
    NotInSite(&'static str),
    /// The site gives the device a handler that the program lacks.
    #[error("the program lacks the device's handler number {0}")]
    NotInProgram(HandlerId),
}

impl Provision {
    /// The octets of the longest record.
    pub const MAX_RECORD: usize = FIXED + MAX_HANDLERS * (1 + MAX_NAME);

    /// The record for a device with these handlers.
    pub fn encode(
        &self,
        handlers: &[impl AsRef<str>],
    ) -> Result<Vec<u8, { Self::MAX_RECORD }>, ProvisionError> {
        let names = || handlers.iter().map(|name| name.as_ref().as_bytes());
        if handlers.len() > MAX_HANDLERS || names().any(|n| !(1..=MAX_NAME).contains(&n.len())) {
            return Err(ProvisionError::Names);
        }
        let length = FIXED + names().map(|name| 1 + name.len()).sum::<usize>();
        let mut record = Vec::from_array(MAGIC);
        record.extend(VERSION.to_le_bytes());
        record.extend((length as u16).to_le_bytes());
        record.extend(self.identity);
        record.extend(*self.key.expose());
        record.extend(*self.group.expose());
        record.extend(self.channel.encode());
        for name in names() {
            record.extend([name.len() as u8]);
            record.extend(name.iter().copied());
        }
        record.extend(Checksum::of(&record));
        Ok(record)
    }

    /// Reads the record at the start of `octets`, which may be a whole page of flash.
    pub fn parse(octets: &[u8]) -> Result<(Self, Handlers<'_>), ProvisionError> {
        let rest = octets.strip_prefix(&MAGIC).ok_or(ProvisionError::Missing)?;
        let &[a, b, c, d] = rest.first_chunk().ok_or(ProvisionError::Damaged)?;
        match u16::from_le_bytes([a, b]) {
            VERSION => octets
                .get(..u16::from_le_bytes([c, d]).into())
                .and_then(Self::parse_whole)
                .ok_or(ProvisionError::Damaged),
            other => Err(ProvisionError::Version(other)),
        }
    }

    fn parse_whole(record: &[u8]) -> Option<(Self, Handlers<'_>)> {
        let rest = Checksum::strip(record)?.get(HEADER..)?;
        let (&identity, rest) = rest.split_first_chunk()?;
        let (&key, rest) = rest.split_first_chunk()?;
        let (&group, rest) = rest.split_first_chunk()?;
        let (channel, names) = rest.split_at_checked(Channel::OCTETS)?;
        let provision = Self {
            identity,
            key: Key::new(key),
            group: Key::new(group),
            channel: Channel::decode(channel)?,
        };
        Some((provision, Handlers(names)))
    }
}

impl<'a> Handlers<'a> {
    /// Each handler's number and name, which is UTF-8.
    pub fn iter(&self) -> impl Iterator<Item = (HandlerId, &'a [u8])> + use<'a> {
        let mut rest = self.0;
        (0..MAX_HANDLERS as u8).map_while(move |number| {
            let (&length, tail) = rest.split_first()?;
            let (name, tail) = tail.split_at_checked(length.into())?;
            rest = tail;
            Some((HandlerId(number), name))
        })
    }

    /// The handler with this name, whatever the case of its ASCII letters.
    pub fn find(&self, name: &[u8]) -> Option<HandlerId> {
        let found = self.iter().find(|own| own.1.eq_ignore_ascii_case(name));
        found.map(|own| own.0)
    }

    /// Numbers the program's handlers. They must be the ones that the site gives the device,
    /// in any order.
    pub fn declare<const N: usize>(
        &self,
        names: [&'static str; N],
    ) -> Result<[HandlerId; N], ProvisionError> {
        let mut numbers = [HandlerId(0); N];
        for (number, name) in numbers.iter_mut().zip(names) {
            *number = self
                .find(name.as_bytes())
                .ok_or(ProvisionError::NotInSite(name))?;
        }
        match self.iter().find(|own| !numbers.contains(&own.0)) {
            Some((lacking, _)) => Err(ProvisionError::NotInProgram(lacking)),
            None => Ok(numbers),
        }
    }
}
