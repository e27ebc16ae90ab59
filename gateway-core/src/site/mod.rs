//! A site: its radios, devices, schedules and trigger-action chains.
//!
//! ```
//! let site = tiot_gateway::site::Site::parse(r#"
//!     name = "shed"
//!     radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" }]
//!     device = [
//!         { name = "door", radio = "fsk", handlers = ["open"] },
//!         { name = "lamp", radio = "fsk", handlers = ["on"] },
//!     ]
//!     chain = [{ name = "light", rule = [{ when = "door:open", then = "lamp:on" }] }]
//! "#)?;
//! assert_eq!(site.handler_name(site.find_handler("Lamp:On").unwrap()), "lamp:on");
//! # Ok::<(), tiot_gateway::site::SiteError>(())
//! ```

mod chains;
mod directory;
mod encoding;
mod error;
mod file;
pub mod http;
pub mod links;
mod loops;
pub mod mqtt;
mod name;
pub mod nodes;
mod radios;
mod resolve;
mod revoked;
mod rules;
mod schedules;
pub mod sdr;
mod syntax;
mod text;
mod triggers;
mod values;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, DeviceId, HandlerId, Radio, SeatNumber, Span};

pub use error::SiteError;
pub(crate) use name::composed;
pub use name::{NameError, check_name, folded};
pub(crate) use rules::RuleIndex;
pub use text::SiteFile;
pub use triggers::Trigger;

/// The agent whose events are users' commands.
pub const USER: DeviceId = DeviceId(0);
/// The agent whose handlers are the site's schedules.
pub const SCHEDULE: DeviceId = DeviceId(1);
/// The agent whose handlers are the site's triggers. Only the gateway vouches for its events.
pub const MQTT: DeviceId = DeviceId(2);
/// The agents' names, by number.
pub const AGENTS: [&str; 3] = ["user", "schedule", "mqtt"];

/// Whether this is [`USER`], [`SCHEDULE`] or [`MQTT`], whose events arise in the gateway.
pub fn is_agent(device: DeviceId) -> bool {
    device <= MQTT
}

/// One version of a site, as the ledger records it.
///
/// Devices, handlers and chains keep their numbers and names in every later version, also when
/// they have been removed. So the newest version can name every event of a ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Site {
    /// Its name.
    pub name: String,
    /// How many events each node keeps in its partial ledger.
    pub cut: u8,
    /// The gateway's channels.
    pub radios: Vec<SiteRadio>,
    /// By [`DeviceId`], starting with the [`AGENTS`].
    pub devices: Vec<Device>,
    /// By [`ChainId`].
    pub chains: Vec<Chain>,
    /// The timers that start chains.
    pub schedules: Vec<Schedule>,
    /// The MQTT messages that start chains.
    pub triggers: Vec<Trigger>,
    /// The isolated line that takes the late events of a removed chain.
    pub fallback: ChainId,
}

/// A radio's position in [`Site::radios`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RadioId(pub usize);

/// One channel of the gateway.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SiteRadio {
    /// Its name.
    pub name: String,
    /// Its centre frequency in hertz.
    pub frequency: u64,
    /// Its PHY and medium access.
    pub link: Radio,
}

/// A device or an agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// Its name.
    pub name: String,
    /// Its channel. Agents and removed devices have none.
    pub radio: Option<RadioId>,
    /// Which of its keys is valid, from 1.
    pub key: u32,
    /// By [`HandlerId`].
    pub handlers: Vec<DeviceHandler>,
}

/// Something that can happen at a device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeviceHandler {
    /// Its name.
    pub name: String,
    /// The chain that registers it when no rule commanded it. `None` once it is removed.
    pub home: Option<ChainId>,
}

/// One handler of one device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Handler {
    /// The device.
    pub device: DeviceId,
    /// The handler.
    pub id: HandlerId,
}

/// Rules with their miners and their own line of blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain {
    /// Its name.
    pub name: String,
    /// A reserved miner's line for events that belong to no chain.
    pub isolated: bool,
    /// Whether only the chain's own events trigger its rules.
    pub closed: bool,
    /// By [`SeatNumber`]. A removed chain has none.
    pub miners: Vec<DeviceId>,
    /// Its rules.
    pub rules: Vec<Rule>,
}

/// Commands actions when its triggers are registered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rule {
    /// The events that it waits for.
    pub triggers: Vec<Handler>,
    /// Whether it needs all the triggers, or any one.
    pub all: bool,
    /// How far apart all the triggers may be.
    pub within: Option<Span>,
    /// What it commands.
    pub actions: Vec<Handler>,
}

/// A timer. It fires whenever Unix time minus `offset` is a multiple of `period`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    /// Its handler of the [`SCHEDULE`] agent.
    pub handler: HandlerId,
    /// The time between firings.
    pub period: Span,
    /// The phase.
    pub offset: Span,
}

impl Site {
    /// Reads the first version of a site from TOML.
    pub fn parse(text: &str) -> Result<Self, SiteError> {
        Self::parse_after(text, None)
    }

    /// Reads a version that keeps the numbers of `previous`.
    pub fn parse_after(text: &str, previous: Option<&Self>) -> Result<Self, SiteError> {
        let site = syntax::parse(text).and_then(|file| resolve::site(&file, previous));
        site.map_err(|fault| fault.locate(text))
    }

    /// A device or agent, removed or not.
    pub fn device(&self, id: DeviceId) -> Option<&Device> {
        self.devices.get(usize::from(id.0))
    }

    /// A chain, removed or not.
    pub fn chain(&self, id: ChainId) -> Option<&Chain> {
        self.chains.get(usize::from(id.0))
    }

    /// The devices that are on the air.
    pub fn live_devices(&self) -> impl Iterator<Item = (DeviceId, &Device, RadioId)> {
        let devices = (0..=u16::MAX).map(DeviceId).zip(&self.devices);
        devices.filter_map(|(id, device)| Some((id, device, device.radio?)))
    }

    /// The chains and isolated lines that have miners.
    pub fn live_chains(&self) -> impl Iterator<Item = (ChainId, &Chain)> {
        let chains = (0..=u16::MAX).map(ChainId).zip(&self.chains);
        chains.filter(|(_, chain)| chain.is_live())
    }

    /// The chain that registers a handler's events when no rule commanded them.
    pub fn home(&self, handler: Handler) -> Option<ChainId> {
        self.handler(handler)?.home
    }

    /// A device's name, or `?` for a number that the site lacks.
    pub fn device_name(&self, id: DeviceId) -> &str {
        self.device(id).map_or("?", |device| &device.name)
    }

    /// A chain's name, or `?` for a number that the site lacks.
    pub fn chain_name(&self, id: ChainId) -> &str {
        self.chain(id).map_or("?", |chain| &chain.name)
    }

    /// `device:handler`.
    pub fn handler_name(&self, handler: Handler) -> String {
        let name = self.handler(handler).map_or("?", |handler| &handler.name);
        format!("{}:{name}", self.device_name(handler.device))
    }

    /// The device or agent with this name, in any letter case.
    pub fn find_device(&self, name: &str) -> Option<DeviceId> {
        position(self.devices.iter().map(|device| &device.name), name).map(|i| DeviceId(i as u16))
    }

    /// The chain with this name, in any letter case.
    pub fn find_chain(&self, name: &str) -> Option<ChainId> {
        position(self.chains.iter().map(|chain| &chain.name), name).map(|i| ChainId(i as u16))
    }

    /// The radio with this name, in any letter case.
    pub fn find_radio(&self, name: &str) -> Option<RadioId> {
        position(self.radios.iter().map(|radio| &radio.name), name).map(RadioId)
    }

    /// The handler that `device:handler` names, in any letter case.
    pub fn find_handler(&self, name: &str) -> Option<Handler> {
        let (device, handler) = name.split_once(':')?;
        let device = self.find_device(device)?;
        let names = self
            .device(device)?
            .handlers
            .iter()
            .map(|handler| &handler.name);
        let id = HandlerId(position(names, handler)? as u8);
        Some(Handler { device, id })
    }

    /// A handler, removed or not.
    pub fn handler(&self, handler: Handler) -> Option<&DeviceHandler> {
        self.device(handler.device)?
            .handlers
            .get(usize::from(handler.id.0))
    }
}

impl Handler {
    /// The handler of an event.
    pub fn of(event: &tiot_protocol::Event) -> Self {
        Self {
            device: event.device,
            id: event.handler,
        }
    }
}

impl Chain {
    /// Whether it is still part of the site.
    pub fn is_live(&self) -> bool {
        !self.miners.is_empty()
    }

    /// A miner's seat.
    pub fn seat(&self, device: DeviceId) -> Option<SeatNumber> {
        let position = self.miners.iter().position(|&miner| miner == device)?;
        Some(SeatNumber(position as u8))
    }

    /// Each trigger and action of its rules, repeats included.
    pub fn handlers(&self) -> impl Iterator<Item = Handler> {
        self.rules
            .iter()
            .flat_map(|rule| rule.triggers.iter().chain(&rule.actions))
            .copied()
    }
}

fn position<'a>(mut names: impl Iterator<Item = &'a String>, wanted: &str) -> Option<usize> {
    let wanted = folded(wanted);
    // Every query looks its device up, so the usual names are compared without a copy.
    names.position(|name| match name.is_ascii() {
        true => name.trim().eq_ignore_ascii_case(&wanted),
        false => folded(name) == wanted,
    })
}
