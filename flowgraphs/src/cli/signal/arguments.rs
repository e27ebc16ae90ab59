//! Reads rates, and says what is wrong with a `--phy`.

use anyhow::anyhow;
use tiot_blocks::TuningError;
use tiot_gateway::quantity::hertz;

use crate::cli::failure::Failure;
use crate::io::spec::{Spec, short};

pub(super) fn parse_rate(text: &str) -> Result<f64, String> {
    match hertz(text) {
        Ok(rate) if rate > 0.0 => Ok(rate),
        Ok(_) => Err("a sample rate must be above zero".into()),
        Err(error) => Err(error.to_string()),
    }
}

/// Says why `spec` does not fit a stream around `center`, and what to pass instead.
pub(super) fn misfit(spec: &Spec, center: Option<f64>, error: TuningError) -> Failure {
    let reason = match error {
        TuningError::RateTooLow { rate, needed, .. } => format!(
            "the sample rate {} is too low: this signal needs --rate {} or more",
            short(rate),
            short(needed)
        ),
        TuningError::OutsideStream {
            offset,
            rate,
            needed,
            ..
        } => {
            let at = |offset: f64| short(center.unwrap_or(0.0) + offset);
            format!(
                "the channel at {}Hz reaches outside the recording, which spans {}Hz to {}Hz; \
                 check --center and the channel=, freq= or offset= key (offset=0 is the centre), \
                 or use --rate {} or more",
                at(offset),
                at(-rate / 2.0),
                at(rate / 2.0),
                short(needed)
            )
        }
        TuningError::BadRate(rate) => format!("{rate:e} is not a usable sample rate; pass --rate"),
        other => other.to_string(),
    };
    Failure::input(anyhow!("--phy {spec}: {reason}"))
}
