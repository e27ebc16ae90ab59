//! A snapshot of a running gateway, which readers get without holding it up.

use std::collections::BTreeMap;
use std::sync::Arc;

use tiot_protocol::{ChainId, DeviceId};

use super::{Gauge, RadioReport};
use crate::engine::{Airtime, Alarm, ChainVitals, DeviceVitals, Gateway, Latencies, RadioCounts};
use crate::site::Site;

const SECONDS_AN_HOUR: f64 = 3600.0;

/// How a gateway is doing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The site that it runs.
    pub site: Arc<Site>,
    /// Set if nodes dispute the ledger.
    pub alarm: Option<Alarm>,
    /// In the site's order.
    pub radios: Vec<RadioStatus>,
    /// The devices that are on the air.
    pub devices: BTreeMap<DeviceId, DeviceVitals>,
    /// The chains that have miners.
    pub chains: BTreeMap<ChainId, ChainVitals>,
    /// How long events have taken to be registered.
    pub latencies: Latencies,
}

/// One radio, as the gateway and as its driver see it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RadioStatus {
    /// What it has carried and dropped.
    pub counts: RadioCounts,
    /// What the gateway gave it to send.
    pub airtime: Airtime,
    /// What its driver says.
    pub report: RadioReport,
}

impl Status {
    pub(super) fn of(gateway: &Gateway, gauges: &[Gauge]) -> Self {
        let radios = gateway.radio_counts().zip(gateway.airtimes()).zip(gauges);
        let radios = radios.map(|((counts, airtime), gauge)| RadioStatus {
            counts: counts.clone(),
            airtime,
            report: gauge.read(),
        });
        Self {
            site: gateway.site().clone(),
            alarm: gateway.alarm().cloned(),
            radios: radios.collect(),
            devices: gateway.devices().collect(),
            chains: gateway.chains().collect(),
            latencies: gateway.latencies().clone(),
        }
    }
}

impl RadioStatus {
    /// The share of the last hour in which it transmitted. A driver that keeps a budget knows
    /// best, since it may hold frames back.
    pub fn duty_cycle(&self) -> f64 {
        let used = match self.report.duty {
            Some(duty) => duty.used,
            None if self.report.transmits => self.airtime.last_hour,
            None => return 0.0,
        };
        used.seconds() / SECONDS_AN_HOUR
    }

    /// The share that its region allows.
    pub fn duty_limit(&self) -> Option<f64> {
        Some(self.report.duty?.allowed.seconds() / SECONDS_AN_HOUR)
    }
}
