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

pub(crate) mod calendar;
mod error;
pub(crate) mod loops;
mod name;
mod rules;
mod terms;
mod value;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, DeviceId, HandlerId, Radio, SeatNumber, Span};

pub use crate::compat::site::*;
pub use error::SiteError;
pub(crate) use name::{MAX_NAME, composed, is_invisible, position, tidy};
pub use name::{NameError, check_name, folded};
pub(crate) use rules::RuleIndex;
pub use terms::Definition;
pub(crate) use terms::{Condition, Heartbeat, RuleId, RuleTerms, Terms, Test};
pub use value::{Value, ValueError};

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
    /// The gateway's radio channels.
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

/// One radio channel of the gateway.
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
    /// Its radio. Agents and removed devices have none.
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

/// The messages that are events of one handler of the [`MQTT`] agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trigger {
    /// The handler.
    pub handler: HandlerId,
    /// Their topic, without wildcards.
    pub topic: String,
    /// Where their value is in a JSON payload, as keys between dots. Otherwise it is the payload.
    pub field: Option<String>,
    /// The value that they have. Otherwise any will do.
    pub equals: Option<String>,
    /// Whether a message counts only if the one before had another value.
    pub on_change: bool,
}

impl Site {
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
