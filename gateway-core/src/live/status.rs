//! A snapshot of a running gateway, which readers get without holding it up.

use std::sync::Arc;

use super::{Gauge, RadioReport};
use crate::engine::{Alarm, Gateway, RadioCounts};
use crate::site::Site;

/// How a gateway is doing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The site that it runs.
    pub site: Arc<Site>,
    /// Set if nodes dispute the ledger.
    pub alarm: Option<Alarm>,
    /// In the site's order.
    pub radios: Vec<(RadioCounts, RadioReport)>,
}

impl Status {
    pub(super) fn of(gateway: &Gateway, gauges: &[Gauge]) -> Self {
        let counts = gateway.radio_counts().cloned();
        Self {
            site: gateway.site().clone(),
            alarm: gateway.alarm().cloned(),
            radios: counts.zip(gauges.iter().map(Gauge::read)).collect(),
        }
    }
}
