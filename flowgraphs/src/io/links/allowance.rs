//! The duty cycle of a transmitter that is not an SDR.

use std::time::{Duration, Instant};

use tiot_gateway::live::Duty;
use tiot_protocol::Span;
use tracing::warn;

use crate::io::sdr::rules::Permit;

const WARNING_INTERVAL: Duration = Duration::from_secs(600);

/// A permit that tells the user when it refuses.
pub(crate) struct Allowance {
    permit: Permit,
    warned: Option<Instant>,
}

impl Allowance {
    pub fn new(permit: Permit) -> Self {
        Self {
            permit,
            warned: None,
        }
    }

    /// Books a transmission that is about to start, or refuses it.
    pub fn take(&mut self, airtime: Span) -> bool {
        let taken = self.permit.take(airtime);
        if !taken && self.warned.is_none_or(|at| at.elapsed() > WARNING_INTERVAL) {
            self.warned = Some(Instant::now());
            warn!(
                "the duty cycle of {} is used up, so frames are held back",
                self.permit.band()
            );
        }
        taken
    }

    pub fn duty(&self) -> Option<Duty> {
        self.permit.duty()
    }
}
