//! A site on simulated air, and the queue of what happens next.

mod agenda;
mod devices;
mod gateway;
mod happenings;
mod host;
mod live;
mod radio;
mod task;

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::Rng as _;
use tiot_gateway::engine::{Gateway, Notice};
use tiot_gateway::history::UnixTime;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::Site;
use tiot_node::Node;
use tiot_protocol::{DeviceId, Instant, Key, Span};

use crate::air::Channel;
use crate::attacker::Attacker;
use crate::check::Audit;
use crate::device::Device;
use crate::random::{Rng, rng};
use crate::truth::Truth;
use crate::{Disk, Error, Faults, Happening, Medium, MemoryDisk, TraceLine};
use agenda::Agenda;
use host::Host;
pub(crate) use task::Task;

/// 2026-01-01T00:00:00Z. A fixed date makes a seed give the same ledger every time.
const EPOCH: UnixTime = UnixTime(1_767_225_600_000_000);

/// Sets a [`World`] up.
pub struct Builder {
    text: String,
    seed: u64,
    keys: Keys,
    disk: Box<dyn Disk>,
    medium: Option<Box<dyn Medium>>,
    epoch: UnixTime,
    latency: Span,
    ledger_at_once: bool,
}

/// A gateway and its devices, in simulated time.
pub struct World {
    pub(crate) now: Instant,
    /// When the measured part began. Traces count from here.
    pub(crate) origin: Instant,
    /// Chains are fired, and random faults strike, until then.
    pub(crate) firing_until: Instant,
    /// Counts the commits of what began by then. Schedules go on firing, and prove nothing.
    pub(crate) advances: u64,
    agenda: Agenda,
    pub(crate) rng: Rng,
    /// Apart from `rng`, so that a seed gives the same firings whatever the faults.
    pub(crate) workload: Rng,
    /// The true site in force.
    pub(crate) site: Arc<Site>,
    keys: Keys,
    group: Key,
    pub(crate) host: Host,
    pub(crate) devices: BTreeMap<DeviceId, Device>,
    /// Devices that have been taken out of the site, with their flash.
    shelf: BTreeMap<DeviceId, Device>,
    pub(crate) channels: Vec<Channel>,
    medium: Option<Box<dyn Medium>>,
    attacker: Attacker,
    /// Whether devices save their partial ledgers with each new anchor.
    ledger_at_once: bool,
    pub(crate) faults: Faults,
    pub(crate) truth: Truth,
    pub(crate) audit: Audit,
    /// When the audit next forgets old votes.
    sweep: Instant,
    pub(crate) notices: Vec<(Instant, Notice)>,
    tracer: Option<Box<dyn FnMut(TraceLine)>>,
}

impl Builder {
    /// Uses these keys, not ones made from the seed.
    #[must_use]
    pub fn keys(self, keys: Keys) -> Self {
        Self { keys, ..self }
    }

    /// Stores the ledger here, not in memory.
    #[must_use]
    pub fn disk(self, disk: impl Disk + 'static) -> Self {
        Self {
            disk: Box::new(disk),
            ..self
        }
    }

    /// Carries the frames as signals. The gateway's receivers may take up to `latency`.
    #[must_use]
    pub fn medium(self, medium: impl Medium + 'static, latency: Span) -> Self {
        Self {
            medium: Some(Box::new(medium)),
            latency,
            ..self
        }
    }

    /// Starts at this time of day.
    #[must_use]
    pub fn epoch(self, epoch: UnixTime) -> Self {
        Self { epoch, ..self }
    }

    /// Lets the devices save their partial ledgers at most once a minute, as firmware does by
    /// default, and not with each new anchor.
    #[must_use]
    pub fn spare_flash(self) -> Self {
        Self {
            ledger_at_once: false,
            ..self
        }
    }

    /// Starts the gateway, and switches the devices on one after another.
    pub fn build(mut self) -> Result<World, Error> {
        let stored = self.disk.open()?;
        let site = Site::parse_after(&self.text, stored.state.site().map(AsRef::as_ref))?;
        let mut world = World {
            now: Instant(0),
            origin: Instant(0),
            firing_until: Instant(0),
            advances: 0,
            agenda: Agenda::default(),
            rng: rng(self.seed, "world"),
            workload: rng(self.seed, "workload"),
            channels: site.radios.iter().map(|_| Channel::default()).collect(),
            site: Arc::new(site),
            group: self.keys.group(),
            keys: self.keys,
            host: Host::new(self.text, self.disk, self.epoch, self.latency),
            devices: BTreeMap::new(),
            shelf: BTreeMap::new(),
            medium: self.medium,
            attacker: Attacker::default(),
            ledger_at_once: self.ledger_at_once,
            faults: Faults::default(),
            truth: Truth::default(),
            audit: Audit::default(),
            sweep: Instant(0),
            notices: Vec::new(),
            tracer: None,
        };
        world.enter_site(world.site.clone());
        world.start_gateway()?;
        Ok(world)
    }
}

impl World {
    /// Begins to set up the site with this TOML text. The seed decides everything random.
    pub fn builder(site: &str, seed: u64) -> Builder {
        Builder {
            text: site.to_owned(),
            seed,
            keys: Keys::new(rng(seed, "keys").random()),
            disk: Box::new(MemoryDisk::default()),
            medium: None,
            epoch: EPOCH,
            latency: Span::millis(2),
            ledger_at_once: true,
        }
    }

    /// The simulated time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The site in force.
    pub fn site(&self) -> &Arc<Site> {
        &self.site
    }

    /// The site's keys.
    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// The gateway, unless it is without power.
    pub fn gateway(&self) -> Option<&Gateway> {
        Some(self.host.driver.as_ref()?.gateway())
    }

    /// A device's node, unless it is without power.
    pub fn node(&self, name: &str) -> Option<&Node> {
        self.devices.get(&self.site.find_device(name)?)?.node()
    }

    /// What the gateway has told its user, and when.
    pub fn notices(&self) -> &[(Instant, Notice)] {
        &self.notices
    }

    /// Gives each later frame, event and commit to `tracer`.
    pub fn trace(&mut self, tracer: impl FnMut(TraceLine) + 'static) {
        self.tracer = Some(Box::new(tracer));
    }

    /// Makes something happen so long from now.
    pub fn after(&mut self, delay: Span, happening: Happening) {
        self.at(self.now + delay, Task::Happening(happening));
    }

    /// Lets time pass.
    pub fn run_for(&mut self, time: Span) -> Result<(), Error> {
        let end = self.now + time;
        while let Some((at, task)) = self.agenda.take(self.now, end) {
            self.now = at;
            self.take(task)?;
        }
        self.now = end;
        Ok(())
    }

    /// Runs for `stride` at a time until `done` holds or `limit` has passed, and says which.
    pub fn run_until(
        &mut self,
        stride: Span,
        limit: Span,
        done: impl Fn(&Self) -> bool,
    ) -> Result<bool, Error> {
        let end = self.now + limit;
        while !done(self) && self.now < end {
            self.run_for(stride)?;
        }
        Ok(done(self))
    }

    /// Runs until every device has joined.
    pub fn join(&mut self) -> Result<(), Error> {
        let absent = |world: &Self| {
            let joined = |(&id, device): (&DeviceId, &Device)| {
                device.node().and_then(Node::assignment).is_some()
                    && world
                        .gateway()
                        .is_some_and(|gateway| gateway.has_joined(id))
            };
            world
                .devices
                .iter()
                .filter(|&device| !joined(device))
                .count()
        };
        match self.run_until(Span::millis(100), Span::secs(24 * 3600), |world| {
            absent(world) == 0
        })? {
            true => Ok(()),
            false => Err(Error::Join(absent(self))),
        }
    }

    /// Runs until every event is durable and every action done, or until `limit` has passed,
    /// and says which.
    pub fn settle(&mut self, limit: Span) -> Result<bool, Error> {
        let scripted = |task: &Task| matches!(task, Task::Happening(_));
        self.run_until(Span::millis(100), limit, |world| {
            world.truth.is_settled() && !world.agenda.tasks().any(scripted)
        })
    }

    pub(crate) fn at(&mut self, time: Instant, task: Task) {
        self.agenda.add(self.now, time, task);
    }

    fn take(&mut self, task: Task) -> Result<(), Error> {
        match task {
            Task::FrameStarts(sent) => self.frame_starts(sent)?,
            Task::FrameEnds(sent) => self.frame_ends(&sent)?,
            Task::GatewayGets(radio, frame) => self.gateway_gets(radio, frame)?,
            Task::GatewayListens(radio) => self.gateway_listens(radio)?,
            Task::GatewayWakes => self.run_gateway()?,
            Task::GatewayStarts => self.start_gateway()?,
            Task::Written(life) => self.written(life)?,
            Task::LateWrite(batch) => self.observe(&batch),
            Task::DeviceGets(device, sent) => self.device_gets(device, &sent),
            Task::DeviceWakes(device) => self.run_device(device),
            Task::DeviceStarts(device) => self.start_device(device),
            Task::ActionDone(device, action) => {
                self.finish_action(device, action);
                self.run_device(device);
            }
            Task::FireChain(chain) => self.fire_chain(chain),
            Task::Fault(kind) => self.strike(kind)?,
            Task::Happening(happening) => self.happen(happening)?,
        }
        Ok(())
    }

    pub(crate) fn emit(&mut self, line: impl FnOnce(&Self, f64) -> TraceLine) {
        if let Some(mut tracer) = self.tracer.take() {
            tracer(line(self, (self.now - self.origin).seconds()));
            self.tracer = Some(tracer);
        }
    }

    /// A random time from zero to `most`.
    pub(crate) fn up_to(&mut self, most: Span) -> Span {
        Span(self.rng.random_range(0..=most.0))
    }

    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.rng.random::<f64>() < probability
    }
}
