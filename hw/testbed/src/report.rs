//! What a simulation measured.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use tiot_gateway::engine::{Notice, RadioCounts};
use tiot_protocol::{Instant, encoded_len};

use crate::check::{self, Evidence};
use crate::truth::measure::ratio;
use crate::{Error, Property, Spread, Violation, World};

/// The paper's energies are its latencies times this power.
const PAPER_MILLIWATTS: f64 = 58.0;

/// The result of a simulation.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Events that happened.
    pub fired: usize,
    /// Events in the ledger.
    pub registered: usize,
    /// Pairs of events that the ledger has against happened-before.
    pub order_violations: usize,
    /// Events with other causes in the ledger than in truth.
    pub wrong_causes: usize,
    /// From a chain's first event to the commit of its last.
    pub chain_latency_s: Spread,
    /// What a miner of the chain used in that time, for whatever chain.
    pub energy_per_miner_mj: Energy,
    /// From an event to its commit.
    pub event_latency_s: Spread,
    /// What a miner of its chain used in that time, at the mean power of a run.
    pub energy_per_event_mj: f64,
    /// A device's mean power since it was installed, in milliwatts.
    pub node_power_mw: f64,
    /// The mean chain latency if every frame were minimal and nothing else took any time.
    pub airtime_bound_s: f64,
    /// Firings of chains that ran to their end.
    pub runs: usize,
    /// Events that could not happen, because their device was off or had too long a backlog.
    pub refused: u64,
    /// Frames on all channels, for each registered event.
    pub frames_per_event: f64,
    /// The mean size of a miner's partial ledger at the end, encoded.
    pub storage_per_miner_bytes: f64,
    /// The simulated time, draining included.
    pub simulated_s: f64,
    /// Each channel by name.
    pub radios: BTreeMap<String, RadioUse>,
    /// What the gateway told its user, apart from who joined.
    pub notices: Vec<String>,
    /// The promises that were broken.
    pub violations: Vec<Violation>,
}

/// Where a simulation stands. Unlike a [`Report`], it is made without reading the ledger back.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tally {
    /// Events that happened.
    pub fired: usize,
    /// Events in the ledger.
    pub registered: usize,
    /// As in [`Report::refused`].
    pub refused: u64,
    /// Firings of chains that ran to their end.
    pub runs: usize,
    /// From a chain's first event to the commit of its last.
    pub chain_latency_s: Spread,
    /// How many things the gateway told its user, apart from who joined.
    pub notices: usize,
    /// How many promises were broken, of those that need not wait for the end.
    pub violations: usize,
}

/// Energy by two methods.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Energy {
    /// From datasheet currents at 3.3 V.
    pub datasheet: f64,
    /// 58 mW times the latency.
    pub paper_method: f64,
}

/// One channel's use.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RadioUse {
    /// The share of the time in which a frame was on the air.
    pub load: f64,
    /// As the gateway counted since it last started.
    #[serde(flatten)]
    pub gateway: RadioCounts,
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    ratio(sum, count)
}

impl World {
    /// Checks every promise against what has happened so far.
    pub fn violations(&mut self) -> Result<Vec<Violation>, Error> {
        Ok(check::all(&Evidence {
            kept: self.audit.is_kept(self.host.stored()?),
            audit: &self.audit,
            truth: &self.truth,
            site: &self.site,
            notices: self.notices.iter().map(|(_, notice)| notice).collect(),
            pending: self.host.pending().unwrap_or_default(),
        }))
    }

    /// Counts what has happened so far.
    pub fn tally(&self) -> Tally {
        let (truth, measures) = (&self.truth, &self.truth.measures);
        Tally {
            fired: measures.event_latency.count() + truth.unregistered().count(),
            registered: self.audit.events(),
            refused: truth.refused,
            runs: measures.chain_latency.count(),
            chain_latency_s: measures.chain_latency.spread(),
            notices: self.news().count(),
            violations: self.audit.faults() + truth.unbidden.len(),
        }
    }

    fn news(&self) -> impl Iterator<Item = &(Instant, Notice)> {
        let notices = self.notices.iter();
        notices.filter(|(_, notice)| !matches!(notice, Notice::Joined(_)))
    }

    /// Measures and checks what has happened so far.
    pub fn report(&mut self) -> Result<Report, Error> {
        let violations = self.violations()?;
        let devices: Vec<_> = self.devices.keys().copied().collect();
        let node_power_mw = ratio(
            self.energy_of(&devices),
            devices.len() as f64 * self.now.seconds(),
        );
        let count = |property| {
            violations
                .iter()
                .filter(|violation| violation.property == property)
                .count()
        };
        let (measures, site) = (&self.truth.measures, &self.site);
        let Tally {
            fired,
            registered,
            refused,
            runs,
            chain_latency_s,
            ..
        } = self.tally();
        let event_latency_s = measures.event_latency.spread();
        let datasheet = ratio(measures.millijoules, runs as f64);
        let simulated_s = (self.now - self.origin).seconds();
        let counts = self
            .gateway()
            .into_iter()
            .flat_map(|gateway| gateway.radio_counts().cloned());
        let radios = site.radios.iter().zip(&self.channels).zip(counts).map(
            |((radio, channel), gateway)| {
                (
                    radio.name.clone(),
                    RadioUse {
                        load: ratio(channel.airtime.seconds(), simulated_s),
                        gateway,
                    },
                )
            },
        );
        let ledgers = self
            .devices
            .values()
            .filter_map(|device| Some(device.node()?.ledger()));
        Ok(Report {
            fired,
            registered,
            order_violations: count(Property::Order),
            wrong_causes: count(Property::Causes),
            chain_latency_s,
            energy_per_miner_mj: Energy {
                datasheet,
                paper_method: PAPER_MILLIWATTS * chain_latency_s.mean,
            },
            event_latency_s,
            energy_per_event_mj: ratio(datasheet, chain_latency_s.mean) * event_latency_s.mean,
            node_power_mw,
            airtime_bound_s: ratio(measures.airtime.seconds(), runs as f64),
            runs,
            refused,
            frames_per_event: ratio(
                self.channels.iter().map(|c| c.count as f64).sum(),
                registered as f64,
            ),
            storage_per_miner_bytes: mean(
                ledgers
                    .filter(|ledger| !ledger.events().is_empty())
                    .map(|ledger| encoded_len(ledger) as f64),
            ),
            simulated_s,
            radios: radios.collect(),
            notices: self
                .news()
                .map(|(time, notice)| format!("{:.1} s: {notice}", (*time - self.origin).seconds()))
                .collect(),
            violations,
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            chain_latency_s: chain,
            event_latency_s: event,
            energy_per_miner_mj: energy,
            ..
        } = self;
        writeln!(
            f,
            "Simulated {:.0} s: {} events fired, {} registered",
            self.simulated_s, self.fired, self.registered
        )?;
        if self.refused > 0 {
            writeln!(
                f,
                "Not fired          {} events of devices that were off or had too long a backlog",
                self.refused
            )?;
        }
        for (name, spread) in [("Chain", chain), ("Event", event)] {
            writeln!(
                f,
                "{name} latency      mean {:.3} s, median {:.3} s, p99 {:.3} s",
                spread.mean, spread.p50, spread.p99
            )?;
        }
        writeln!(
            f,
            "Airtime alone      {:.3} s a chain, over {} runs",
            self.airtime_bound_s, self.runs
        )?;
        writeln!(
            f,
            "Energy per miner   {:.1} mJ a chain ({:.1} mJ by the paper's method)",
            energy.datasheet, energy.paper_method
        )?;
        writeln!(f, "Power per device   {:.1} mW", self.node_power_mw)?;
        writeln!(f, "Frames per event   {:.1}", self.frames_per_event)?;
        for (name, radio) in &self.radios {
            writeln!(
                f,
                "Radio {name:<12} {:.0}% busy; {}",
                100.0 * radio.load,
                radio.gateway
            )?;
        }
        list(f, "Notice", &self.notices)?;
        list(f, "BROKEN", &self.violations)?;
        match self.violations.is_empty() {
            true => writeln!(
                f,
                "No event was lost, invented, doubled, misordered or given a wrong cause."
            ),
            false => Ok(()),
        }
    }
}

fn list(f: &mut fmt::Formatter<'_>, label: &str, items: &[impl fmt::Display]) -> fmt::Result {
    const SHOWN: usize = 10;
    for item in items.iter().take(SHOWN) {
        writeln!(f, "{label:<18} {item}")?;
    }
    match items.len().saturating_sub(SHOWN) {
        0 => Ok(()),
        more => writeln!(f, "{label:<18} and {more} more"),
    }
}
