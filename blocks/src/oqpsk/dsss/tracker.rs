//! Follows a burst's carrier and clock, each with a loop of its own, and delivers its chips.

use std::f64::consts::TAU;

use fearless_simd::Level;

use super::acquire::Lock;
use super::filter::{FRACTIONS, Filter};
use super::history::History;
use super::kalman::Kalman;
use super::kernels::{self, Chips, LANES, Moments};
use super::{Format, Period, Reader, Step};
use crate::Complex32;

/// The periods that amplitude and noise are averaged over.
const MEMORY: f32 = 24.0;
/// The standard deviation of a lock's phase, in radians.
const PHASE_ERROR: f32 = 0.3;
/// That of its timing, in chips.
const TIMING_ERROR: f32 = 0.12;
/// That of the transmitter's clock rate.
const CLOCK_ERROR: f32 = 60e-6;
/// The variances that timing and clock rate gain in a period, in chips².
const CLOCK_WALK: [f32; 2] = [5e-6, 1e-11];
/// Timing changes slowly, so it is measured in only one of this many periods,
const TIMING_STRIDE: u32 = 4;
/// except in this many at the start.
const SETTLING: u32 = 6;
/// How far the frequency may drift before the mixer follows, in radians a period.
const MAX_DETUNING: f32 = 0.3;
/// A period that tells less than this about the phase, in 1/rad², is passed over.
const MIN_INFORMATION: f32 = 1e-4;
/// Loops and decisions take a chip's signal-to-noise ratio to be at most this, since
/// beyond it echoes and distortion matter more than noise.
const MAX_SNR: f32 = 10.0;

/// How many times more than the [`Format`] says a burst is expected to wander.
#[derive(Clone, Copy, Debug)]
pub(super) struct Agility {
    /// The carrier's phase, and the clock.
    phase: f32,
    frequency: f32,
}

impl Agility {
    pub const STEADY: Self = Self::new(1.0, 1.0);
    /// Costs sensitivity, but follows a poor oscillator or a fading channel.
    pub const AGILE: Self = Self::new(200.0, 200.0);
    /// Follows a synthesiser that is still tens of kilohertz from its channel.
    pub const SETTLING: Self = Self::new(100.0, 1e4);

    const fn new(phase: f32, frequency: f32) -> Self {
        Self { phase, frequency }
    }
}

/// A chip's amplitude and noise power.
#[derive(Clone, Copy, Debug, Default)]
struct Levels {
    amplitude: f32,
    noise: f32,
    periods: f32,
}

impl Levels {
    /// Averages over the last `memory` periods, or all so far.
    fn include(&mut self, amplitude: f32, noise: f32, memory: f32) {
        self.periods += 1.0;
        let share = self.periods.min(memory).recip();
        self.amplitude += share * (amplitude - self.amplitude);
        self.noise += share * (noise - self.noise);
    }

    /// See [`Period::weight`].
    fn weight(&self) -> f32 {
        if self.periods == 0.0 {
            // Right for a chip as strong as its noise, since the input has unit power.
            return 2.0;
        }
        2.0 * self.amplitude / self.noise.max(self.amplitude.powi(2) / MAX_SNR)
    }
}

/// What changes from period to period.
struct Loops {
    lock: Lock,
    /// From the lock's origin to the peak of the next period's first chip, in samples.
    timing: Kalman,
    /// The carrier's phase, less what the lock's frequency accounts for.
    phase: Kalman,
    /// The rate of `phase` that the tracker's `carrier` was last filled for.
    tuned_turn: f32,
    periods: u32,
    recent: Levels,
    /// Since [`Tracker::mark`].
    overall: Levels,
    marked_phase: f64,
    marked_periods: u32,
}

/// The buffers, kept from burst to burst.
pub(super) struct Tracker {
    format: Format,
    filter: Filter,
    /// What undoes the carrier's turning across a period.
    carrier: Vec<Chips>,
    branches: Vec<Chips>,
    chips: Chips,
    slopes: Chips,
    sent: Vec<f32>,
    loops: Loops,
    level: Level,
}

impl Loops {
    fn new(format: &Format, lock: Lock, turn_error: f32, agility: Agility) -> Self {
        let per_chip = format.samples_per_chip as f32;
        Self {
            lock,
            timing: Kalman::new(
                lock.delay.into(),
                [
                    TIMING_ERROR * per_chip,
                    CLOCK_ERROR * format.period() as f32,
                ],
                CLOCK_WALK.map(|walk| walk * per_chip * per_chip * agility.phase),
            ),
            phase: Kalman::new(
                lock.phase.into(),
                [PHASE_ERROR, turn_error],
                [
                    format.phase_walk * agility.phase,
                    format.frequency_walk * agility.frequency,
                ],
            ),
            tuned_turn: 0.0,
            periods: 0,
            recent: Levels::default(),
            overall: Levels::default(),
            marked_phase: 0.0,
            marked_periods: 0,
        }
    }
}

impl Tracker {
    pub fn new(format: &Format) -> Self {
        let chips = format.word.len();
        // The pulses of a period's chips reach less than a vector beyond it.
        let branches = vec![Chips::zeros(chips + LANES); format.samples_per_chip];
        Self {
            format: format.clone(),
            filter: Filter::new(format),
            carrier: branches.clone(),
            branches,
            chips: Chips::zeros(chips),
            slopes: Chips::zeros(chips),
            sent: vec![0.0; chips],
            loops: Loops::new(format, Lock::default(), 0.0, Agility::STEADY),
            level: Level::new(),
        }
    }

    /// Starts on a burst whose frequency is known to `turn_error` radians a period.
    pub fn start(&mut self, lock: Lock, turn_error: f32, agility: Agility) {
        self.loops = Loops::new(&self.format, lock, turn_error, agility);
        self.tune();
    }

    /// Fills `carrier` for the present frequency.
    fn tune(&mut self) {
        let (lock, turn) = (self.loops.lock, self.loops.phase.rate);
        self.loops.tuned_turn = turn;
        let step = Complex32::cis(-lock.frequency - turn / self.format.period() as f32);
        // The loop's phase is that of a period's middle.
        let mut phasor = Complex32::from_polar(lock.gain, 0.5 * turn);
        for chip in 0..self.carrier[0].re.len() {
            for branch in &mut self.carrier {
                (branch.re[chip], branch.im[chip]) = (phasor.re, phasor.im);
                phasor *= step;
            }
        }
    }

    /// Has `reader` read the next period, if its samples have come.
    pub fn read(&mut self, history: &History, reader: &mut impl Reader) -> Option<Step> {
        let fraction = self.mix(history)?;
        let taps = &self.filter.pulse[fraction];
        let moments = kernels::match_chips(self.level, &self.branches, taps, &mut self.chips);
        let weight = self.loops.recent.weight();
        let period = Period {
            chips: &self.chips,
            energy: moments.energy,
            weight,
            certainty: self.loops.phase.variance.recip(),
        };
        let step = reader.read(&period, &mut self.sent);
        self.steer(moments, weight, fraction);
        self.loops.phase.advance();
        self.loops.timing.advance();
        self.loops.timing.value += self.format.period() as f64;
        self.loops.periods += 1;
        if (self.loops.phase.rate - self.loops.tuned_turn).abs() > MAX_DETUNING {
            self.tune();
        }
        Some(step)
    }

    /// Removes the carrier from the next period. Returns the fraction of a sample that is
    /// left for the matched filter to make up.
    fn mix(&mut self, history: &History) -> Option<usize> {
        let Loops {
            lock,
            timing,
            phase,
            ..
        } = &self.loops;
        let per_chip = self.format.samples_per_chip;
        let fine = (timing.value * FRACTIONS as f64).floor() as i64;
        let first =
            fine.div_euclid(FRACTIONS as i64) + 1 - (self.format.pulse.reach() * per_chip) as i64;
        let samples = history.get(lock.origin + first, self.format.period() + LANES * per_chip)?;

        let turns = (phase.value + f64::from(lock.frequency) * first as f64) / TAU;
        let phasor = Complex32::cis((-TAU * (turns - turns as i64 as f64)) as f32);
        kernels::mix(
            self.level,
            samples,
            &self.carrier,
            phasor,
            &mut self.branches,
        );
        Some(fine.rem_euclid(FRACTIONS as i64) as usize)
    }

    /// Corrects the loops by how the chips differ from what was sent.
    fn steer(&mut self, moments: Moments, weight: f32, fraction: usize) {
        let correlation = kernels::correlate(self.level, &self.sent, &self.chips, 0);
        let size = correlation.norm_sqr().sqrt();
        let information = weight * size;
        if !((MIN_INFORMATION..f32::MAX).contains(&information) && moments.energy.is_normal()) {
            return;
        }
        let direction = correlation / size;
        let loops = &mut self.loops;
        let variance = information.recip();
        loops.phase.correct(direction.im, variance);
        if loops.periods < SETTLING || loops.periods.is_multiple_of(TIMING_STRIDE) {
            let Filter {
                slope, curvature, ..
            } = &self.filter;
            kernels::match_chips(
                self.level,
                &self.branches,
                &slope[fraction],
                &mut self.slopes,
            );
            let slope = kernels::correlate(self.level, &self.sent, &self.slopes, 0);
            let lateness = (slope * direction.conj()).re / (size * curvature);
            // Beyond a chip, the slope says nothing.
            let limit = self.format.samples_per_chip as f32;
            loops
                .timing
                .correct(lateness.clamp(-limit, limit), variance / curvature);
        }

        // Neighbouring chips leak in at right angles, so noise is measured along the signal.
        let along = 0.5 * (moments.energy + (moments.squares * direction.conj().powi(2)).re);
        let chips = self.sent.len() as f32;
        let noise = 2.0 * (along - size * size / chips).max(0.0) / (chips - 1.0);
        loops.recent.include(size / chips, noise, MEMORY);
        loops.overall.include(size / chips, noise, f32::INFINITY);
    }

    /// The position of the peak of the chip that lies `chips` after the last period read.
    pub fn position(&self, chips: i64) -> i64 {
        let Loops { lock, timing, .. } = &self.loops;
        let period = self.format.period() as f64 + f64::from(timing.rate);
        let periods = chips as f64 / self.format.word.len() as f64;
        lock.origin + (timing.value + periods * period).round() as i64
    }

    /// Starts the averages of [`Tracker::snr_db`] and [`Tracker::cfo_hz`] anew.
    pub fn mark(&mut self) {
        let loops = &mut self.loops;
        loops.overall = Levels::default();
        (loops.marked_phase, loops.marked_periods) = (loops.phase.value, loops.periods);
    }

    /// The signal-to-noise ratio in a bandwidth of the chip rate.
    pub fn snr_db(&self) -> f32 {
        let Levels {
            amplitude, noise, ..
        } = self.loops.overall;
        // Noise at right angles to the signal has added to the amplitude.
        let snr = amplitude * amplitude / noise - 0.5 / self.sent.len() as f32;
        if snr > 1e-3 {
            10.0 * snr.log10().min(6.0)
        } else {
            -30.0
        }
    }

    /// The signal's power in the samples as they came.
    pub fn level_dbfs(&self) -> f32 {
        let amplitude = self.loops.overall.amplitude / self.loops.lock.gain;
        20.0 * amplitude.max(f32::MIN_POSITIVE).log10()
    }

    /// The carrier's mean frequency.
    pub fn cfo_hz(&self) -> f32 {
        let loops = &self.loops;
        let samples = f64::from(loops.periods - loops.marked_periods) * self.format.period() as f64;
        let residue = (loops.phase.value - loops.marked_phase) / samples;
        ((f64::from(loops.lock.frequency) + residue) / TAU * self.format.rate()) as f32
    }
}
