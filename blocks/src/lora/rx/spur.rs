//! Cuts a steady tone out of a symbol's samples.
//!
//! Dechirping would spread it over all bins. Before that it fills only a few lines of the
//! spectrum, which a chirp can spare. Cutting takes two more FFTs, so it is done only while
//! occasional probes find such a tone.

use rustfft::Fft;

use crate::Complex32;

/// The windows from one probe to the next.
const INTERVAL: u64 = 64;
/// A line with this many times the mean power is a tone.
const TONE: f32 = 20.0;
/// Lines with this many times the median power are cut.
const CUT: f32 = 8.0;

/// What the probes have found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spur {
    #[default]
    Absent,
    /// The last probe showed a tone in this line. The next window must confirm it.
    Suspected(usize),
    Present,
}

impl Spur {
    /// Whether the window with this index is to be probed.
    pub fn is_due(self, window: u64) -> bool {
        matches!(self, Self::Suspected(_)) || window % INTERVAL == 1
    }

    /// Takes in a window's spectrum.
    pub fn probe(&mut self, spectrum: &[Complex32]) {
        let powers = spectrum.iter().map(Complex32::norm_sqr);
        let mean = powers.clone().sum::<f32>() / spectrum.len() as f32;
        let peak = powers.enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        *self = match (*self, peak.filter(|peak| peak.1 > TONE * mean)) {
            (Self::Absent, Some((line, _))) => Self::Suspected(line),
            (Self::Suspected(last), Some((line, _))) if last.abs_diff(line) <= 1 => Self::Present,
            (Self::Present, Some(_)) => Self::Present,
            _ => Self::Absent,
        };
    }
}

/// Turns a `spectrum` back into samples, without the lines that stand out.
pub fn cut(spectrum: &mut [Complex32], forward: &dyn Fft<f32>, scratch: &mut [Complex32]) {
    let step = spectrum.len() / 32;
    let mut powers: [f32; 32] = std::array::from_fn(|n| spectrum[n * step].norm_sqr());
    let limit = CUT * *powers.select_nth_unstable_by(16, f32::total_cmp).1;
    let scale = 1.0 / spectrum.len() as f32;
    for line in spectrum.iter_mut() {
        *line *= if line.norm_sqr() > limit { 0.0 } else { scale };
    }
    // A forward transform is an inverse one with time running backwards.
    forward.process_with_scratch(spectrum, scratch);
    spectrum[1..].reverse();
}
