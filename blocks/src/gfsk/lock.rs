//! The receiver's estimate of one burst's timing, carrier and modulation index.
//!
//! It starts from the sync word, and a Kalman filter carries it from block to block.

use std::array::from_fn;

use super::STRIDE;
use super::detector::Peak;
use super::fit::{Fit, Residual, Shape};
use super::window::Window;
use crate::Complex32;

type Matrix = [[f32; 3]; 3];

/// Noise alone is locked on to with a probability of about exp(-EVIDENCE) for each carrier tried.
const EVIDENCE: f32 = 27.0;
/// How far a transmitter's index typically lies from the nominal one, and at most, as fractions.
const INDEX_SPREAD: f32 = 0.06;
const INDEX_LIMIT: f32 = 0.3;
/// Standard deviations before the first fit: carrier in turns a symbol, and time in symbols.
const CARRIER_SPREAD: f32 = 0.02;
const TIME_SPREAD: f32 = 0.2;
/// How far carrier, index and time may wander in one block, as standard deviations.
const WANDER: [f32; 3] = [1e-3, 5e-4, 6e-3];
/// The share of each timing correction that is put down to the symbol clock.
const CLOCK_GAIN: f32 = 0.02;
/// A block is faint if its coherence is below this share of the mean so far.
const FAINT: f32 = 0.65;
/// The signal-to-noise ratio from which single symbols can be trusted: 16 dB.
const STRONG: f32 = 40.0;
/// The signal-to-noise ratio beyond which the model's own errors outweigh the noise.
const TRUSTED_SNR: f32 = 100.0;

/// What is known of a burst before it arrives.
#[derive(Clone, Copy, Debug)]
pub struct Prior {
    /// The nominal modulation index.
    pub index: f32,
    /// The largest carrier error, in turns a symbol.
    pub carrier: f32,
    /// The bandwidth of the noise in the samples, in symbol rates.
    pub noise_width: f32,
}

/// The estimate for one block, and the measurements so far.
#[derive(Clone, Copy, Debug)]
pub struct Lock<const SPS: usize> {
    /// The signal in this block.
    pub shape: Shape,
    /// The amplitude, and the phase at the start of the sync word.
    pub gain: Complex32,
    /// The signal-to-noise ratio that the sync word's envelope shows, even if it is another word.
    pub envelope_snr: f32,
    prior: Prior,
    covariance: Matrix,
    /// Symbols by which each block is longer than it should be.
    stretch: f32,
    /// Sums over the blocks measured.
    signal: f32,
    power: f32,
    carriers: f32,
    blocks: f32,
}

impl<const SPS: usize> Lock<SPS> {
    /// Locks on to the sync word `bits` at `peak`, if it is really there.
    pub fn acquire(window: &Window, prior: Prior, peak: &Peak, bits: u32) -> Option<Self> {
        let least = 1.0 - (-EVIDENCE / (STRIDE as f32 * prior.noise_width)).exp();
        // The search's timing and index are rough, so less is asked of it.
        let (shape, _) =
            Self::search(window, prior, peak, bits).filter(|found| found.1 > 0.8 * least)?;
        let spread = [CARRIER_SPREAD, INDEX_SPREAD * prior.index, TIME_SPREAD];
        let mut lock = Self {
            shape,
            gain: Complex32::ZERO,
            envelope_snr: 0.0,
            prior,
            covariance: diagonal(spread.map(|deviation| deviation * deviation)),
            stretch: 0.0,
            signal: 0.0,
            power: 0.0,
            carriers: 0.0,
            blocks: 0.0,
        };
        // The fit is linearised, so it is repeated from the same beliefs about a better point.
        let beliefs = lock.covariance;
        let mut fit = lock.fit(window, bits)?;
        for _ in 0..2 {
            lock.covariance = beliefs;
            lock.correct(&fit, prior.index);
            fit = lock.fit(window, bits)?;
        }
        lock.gain = fit.gain;
        lock.envelope_snr = lock.snr_at(fit.steadiness());
        lock.record(&fit);
        (fit.coherence() > least).then_some(lock)
    }

    /// The best of the carriers that the peak allows, with its coherence.
    fn search(window: &Window, prior: Prior, peak: &Peak, bits: u32) -> Option<(Shape, f32)> {
        // The margin is for the noise on the peak's angle.
        let reach = prior.carrier + 0.08 * peak.ambiguity;
        let lowest = (peak.carrier + reach).rem_euclid(peak.ambiguity) - reach;
        let carriers = (0..).map(|alias| lowest + alias as f32 * peak.ambiguity);
        let tried = carriers
            .take_while(|&carrier| carrier <= reach)
            .filter_map(|carrier| {
                let mut shape = Shape {
                    time: peak.time,
                    carrier,
                    index: prior.index,
                };
                let (change, coherence) =
                    Residual::<SPS>::new(window, &shape, bits)?.search(window);
                shape.carrier += change;
                Some((shape, coherence))
            });
        tried.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// How well this block matches `bits`.
    pub fn fit(&self, window: &Window, bits: u32) -> Option<Fit> {
        Some(Residual::<SPS>::new(window, &self.shape, bits)?.fit(window))
    }

    /// Learns from this block, which holds `bits`. `None` if the signal is too faint in it.
    pub fn track(&mut self, window: &Window, bits: u32) -> Option<()> {
        let least = FAINT * self.coherence();
        let is_clear = |coherence: f32| coherence.is_finite() && coherence > least;
        let block = Residual::<SPS>::new(window, &self.shape, bits)?;
        let mut fit = block.fit(window);
        if !is_clear(fit.coherence()) {
            // The carrier may have run away.
            self.shape.carrier += Some(block.search(window))
                .filter(|found| is_clear(found.1))?
                .0;
            fit = self.fit(window, bits)?;
        }
        let delay = self.correct(&fit, self.shape.index);
        self.stretch += CLOCK_GAIN * delay;
        self.record(&fit);
        Some(())
    }

    /// Moves on to the next block.
    pub fn advance(&mut self) {
        self.shape.time += f64::from(STRIDE as f32 + self.stretch) * SPS as f64;
        for (i, wander) in WANDER.iter().enumerate() {
            self.covariance[i][i] += wander * wander;
        }
    }

    /// This lock with the carrier and index that `later` went on to find.
    pub fn informed_by(mut self, later: &Self) -> Self {
        // A long frame's carrier may have drifted, so the sync word's is not overruled by much.
        let doubt = 2.0 * self.covariance[0][0].sqrt();
        self.shape.carrier += (later.shape.carrier - self.shape.carrier)
            .max(-doubt)
            .min(doubt);
        self.shape.index = later.shape.index;
        self.stretch = later.stretch;
        self.covariance = diagonal([
            later.covariance[0][0],
            later.covariance[1][1],
            self.covariance[2][2],
        ]);
        self
    }

    /// This lock without its estimate of the index, which phase noise and drift mislead.
    pub fn with_nominal_index(mut self) -> Self {
        self.shape.index = self.prior.index;
        self
    }

    /// The energy of a symbol over the density of all that the fit leaves unexplained.
    pub fn snr(&self) -> f32 {
        self.snr_at(self.coherence())
    }

    /// The same, but from the envelope where phase noise or another pulse shape, not noise, is
    /// clearly what limits the fit.
    pub fn true_snr(&self) -> f32 {
        if self.envelope_snr > STRONG.max(2.0 * self.snr()) {
            self.envelope_snr
        } else {
            self.snr()
        }
    }

    /// Whether noise hardly matters.
    pub fn is_strong(&self) -> bool {
        self.snr().max(self.envelope_snr) >= STRONG
    }

    /// The energy of a symbol over the noise density, for a block with this coherence.
    pub fn snr_at(&self, coherence: f32) -> f32 {
        self.prior.noise_width * coherence / (1.0 - coherence).max(1e-6)
    }

    /// The share of the power that the signal has explained.
    pub fn coherence(&self) -> f32 {
        self.signal / self.power
    }

    /// The mean power of the samples.
    pub fn power(&self) -> f32 {
        self.power / self.blocks
    }

    /// The part of that power which is the signal's.
    pub fn signal_power(&self) -> f32 {
        self.signal / self.blocks
    }

    /// The mean carrier error, in turns a symbol.
    pub fn mean_carrier(&self) -> f32 {
        self.carriers / self.blocks
    }

    fn record(&mut self, fit: &Fit) {
        self.signal += fit.gain.norm_sqr();
        self.power += fit.power;
        self.carriers += self.shape.carrier;
        self.blocks += 1.0;
    }

    /// One Kalman update, from the belief that the index is `index`. Returns the change of time.
    fn correct(&mut self, fit: &Fit, index: f32) -> f32 {
        let weight = 2.0 * self.snr_at(fit.coherence()).min(TRUSTED_SNR) / SPS as f32;
        let known = inverse(&self.covariance);
        let covariance = inverse(&from_fn(|i| {
            from_fn(|j| known[i][j] + weight * fit.curvature[i][j])
        }));
        let pull: [f32; 3] =
            from_fn(|i| weight * fit.gradient[i] + known[i][1] * (index - self.shape.index));
        let step = covariance.map(|row| (0..3).map(|j| row[j] * pull[j]).sum::<f32>());
        if !step.iter().all(|step| step.is_finite()) {
            return 0.0;
        }
        let delay = step[2].clamp(-0.25, 0.25);
        let limit = INDEX_LIMIT * self.prior.index;
        self.covariance = covariance;
        self.shape.carrier += step[0].clamp(-CARRIER_SPREAD, CARRIER_SPREAD);
        self.shape.index =
            (self.shape.index + step[1]).clamp(self.prior.index - limit, self.prior.index + limit);
        self.shape.time += f64::from(delay) * SPS as f64;
        delay
    }
}

fn diagonal(values: [f32; 3]) -> Matrix {
    from_fn(|i| from_fn(|j| if i == j { values[i] } else { 0.0 }))
}

/// The inverse of a symmetric matrix.
fn inverse(m: &Matrix) -> Matrix {
    let cofactors: Matrix = from_fn(|i| {
        from_fn(|j| {
            let (a, b, c, d) = ((i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3);
            m[a][c] * m[b][d] - m[a][d] * m[b][c]
        })
    });
    let scale = 1.0 / (0..3).map(|j| m[0][j] * cofactors[0][j]).sum::<f32>();
    cofactors.map(|row| row.map(|cofactor| cofactor * scale))
}
