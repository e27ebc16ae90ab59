//! Chip shapes.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use crate::dsp::sinc;

const ROLL_OFF: f64 = 0.8;

/// The shape of a chip, scaled so that a stream of them has unit power.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pulse {
    /// Half a sine wave, two chips long.
    HalfSine,
    /// A raised cosine with roll-off 0.8.
    RaisedCosine,
}

impl Pulse {
    /// How many chips it reaches to each side of its peak.
    pub fn reach(self) -> usize {
        match self {
            Self::HalfSine => 1,
            // What lies beyond holds under 0.01% of the energy.
            Self::RaisedCosine => 3,
        }
    }

    /// Its value `t` chips from its peak.
    pub fn at(self, t: f64) -> f64 {
        if t.abs() >= self.reach() as f64 {
            return 0.0;
        }
        match self {
            Self::HalfSine => (FRAC_PI_2 * t).cos(),
            Self::RaisedCosine => {
                // cos(πrt) / (1 − 4r²t²), in a form that has no pole.
                let taper = FRAC_PI_4 * (sinc(ROLL_OFF * t + 0.5) + sinc(ROLL_OFF * t - 0.5));
                sinc(t) * taper / (1.0 - ROLL_OFF / 4.0).sqrt()
            }
        }
    }
}
