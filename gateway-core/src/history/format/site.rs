//! A recorded version of the site, in format 1. It is extended in the leaves that hold its parts.

use tiot_protocol::{ChainId, DeviceId, HandlerId, Phy, Radio, Span};

use super::layout::{Layout, structs};
use crate::history::entry::SitePart;
use crate::history::violation::Violation;
use crate::site::{
    Chain, Device, DeviceHandler, Handler, RadioId, Rule, Schedule, Site, SiteRadio, Trigger,
};

/// A large site is recorded in parts of this size.
const PART: usize = 60_000;

structs! {
    Site {
        name: String,
        cut: u8,
        radios: Vec<SiteRadio>,
        devices: Vec<Device>,
        chains: Vec<Chain>,
        schedules: Vec<Schedule>,
        triggers: Vec<Trigger>,
        fallback: ChainId,
    }
    SiteRadio { name: String, frequency: u64, link: Radio }
    Radio { phy: Phy, wake_interval: Option<Span> }
    Device { name: String, radio: Option<RadioId>, key: u32, handlers: Vec<DeviceHandler> }
    RadioId { 0: usize }
    DeviceHandler { name: String, home: Option<ChainId> }
    Chain { name: String, isolated: bool, closed: bool, miners: Vec<DeviceId>, rules: Vec<Rule> }
    Rule { triggers: Vec<Handler>, all: bool, within: Option<Span>, actions: Vec<Handler> }
    Handler { device: DeviceId, id: HandlerId }
    Schedule { handler: HandlerId, period: Span, offset: Span }
    Trigger {
        handler: HandlerId,
        topic: String,
        field: Option<String>,
        equals: Option<String>,
        on_change: bool,
    }
}

impl Layout for Phy {
    fn write(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Lora {
                sf,
                bandwidth,
                coding_rate,
            } => ((0_u8, sf), (bandwidth, coding_rate)).write(out),
            Self::Ble => out.push(1),
            Self::Oqpsk => out.push(2),
            Self::SunOqpsk => out.push(3),
            Self::SunFsk { rate } => (4_u8, rate).write(out),
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Some(match u8::read(input)? {
            0 => Self::Lora {
                sf: u8::read(input)?,
                bandwidth: u32::read(input)?,
                coding_rate: u8::read(input)?,
            },
            1 => Self::Ble,
            2 => Self::Oqpsk,
            3 => Self::SunOqpsk,
            4 => Self::SunFsk {
                rate: u32::read(input)?,
            },
            _ => return None,
        })
    }
}

impl SitePart {
    /// The parts that record a site.
    pub fn split(site: &Site) -> Vec<Self> {
        let octets = site.to_octets();
        let count = octets.len().div_ceil(PART);
        let part = |(number, octets): (usize, &[u8])| Self {
            octets: octets.to_vec(),
            last: number == count,
        };
        (1..).zip(octets.chunks(PART)).map(part).collect()
    }

    /// The site that the joined octets of its parts record.
    pub fn join(octets: &[u8]) -> Result<Site, Violation> {
        Site::from_octets(octets).ok_or(Violation::Malformed)
    }
}
