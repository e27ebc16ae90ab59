//! Channel filtering and rate change, as the cheapest chain of stages that does the job.

use fearless_simd::Level;

use super::design::LowPass;
use super::fir::Fir;
use super::polyphase::{Polyphase, is_whole};
use crate::{Channel, Complex32};

/// The narrowest transition, as a share of the lower rate. It bounds a filter's length.
const MIN_TRANSITION: f64 = 0.04;

const MAX_DECIMATION: u32 = 16;

/// Cuts a [`Channel`] from the centre of a stream of any rate, higher or lower than its own.
///
/// There is no delay: output `n` is the input at time `n / channel.rate`. If the rates are
/// equal and the stopband lies outside the stream, the samples pass untouched.
#[derive(Clone, Debug)]
pub struct Resampler {
    stages: Vec<Stage>,
}

impl Resampler {
    /// Both rates must be positive and finite.
    pub fn new(input_rate: f64, channel: &Channel) -> Self {
        Self::with_level(Level::new(), input_rate, channel)
    }

    fn with_level(level: Level, input_rate: f64, channel: &Channel) -> Self {
        let steps = plan(input_rate, channel).1;
        Self {
            stages: steps.iter().map(|step| Stage::new(level, step)).collect(),
        }
    }

    /// The time that it takes for a second of input, in units of one tap of a [`Fir`].
    pub(super) fn cost(input_rate: f64, channel: &Channel) -> f64 {
        plan(input_rate, channel).0
    }

    /// Takes the next samples and returns the outputs that they complete.
    pub fn process<'a>(&'a mut self, input: &'a [Complex32]) -> &'a [Complex32] {
        self.stages
            .iter_mut()
            .fold(input, |samples, stage| stage.process(samples))
    }

    /// Ends the stream, and returns the outputs that were waiting for later samples.
    pub fn finish(&mut self) -> Vec<Complex32> {
        let mut tail = Vec::new();
        for stage in &mut self.stages {
            tail.resize(tail.len() + stage.look_ahead, Complex32::ZERO);
            tail = stage.process(&tail).to_vec();
        }
        tail
    }
}

#[derive(Clone, Debug)]
struct Stage {
    filter: Filter,
    look_ahead: usize,
}

#[derive(Clone, Debug)]
enum Filter {
    Fir(Fir),
    Polyphase(Polyphase),
}

impl Stage {
    fn new(level: Level, step: &Step) -> Self {
        if let Some(decimation) = step.fir_decimation() {
            let taps = step.filter.taps();
            Self {
                filter: Filter::Fir(Fir::new(level, &taps, decimation)),
                look_ahead: taps.len() / 2,
            }
        } else {
            Self {
                filter: Filter::Polyphase(Polyphase::new(level, &step.filter, step.ratio)),
                look_ahead: Polyphase::length(&step.filter) / 2,
            }
        }
    }

    fn process(&mut self, input: &[Complex32]) -> &[Complex32] {
        match &mut self.filter {
            Filter::Fir(fir) => fir.process(input),
            Filter::Polyphase(polyphase) => polyphase.process(input),
        }
    }
}

/// A stage as planned.
#[derive(Clone, Copy, Debug)]
struct Step {
    filter: LowPass,
    /// Input samples for each output.
    ratio: f64,
}

impl Step {
    fn new(rate: f64, ratio: f64, passband: f64, stopband: f64) -> Self {
        let filter = LowPass::new(passband / rate, stopband / rate);
        Self { filter, ratio }
    }

    fn fir_decimation(&self) -> Option<usize> {
        (is_whole(self.ratio) && self.ratio < 2.5).then_some(self.ratio.round() as usize)
    }

    /// The time for one input sample, in units of one tap of a [`Fir`].
    fn cost(&self) -> f64 {
        let taps = 2.0 * self.filter.half_span();
        let half_band = is_whole(2.0 * (self.filter.passband + self.filter.stopband));
        let each_output = match self.fir_decimation() {
            Some(_) if half_band => taps / 2.0 + 2.0,
            Some(_) => taps + 1.0,
            None if is_whole(self.ratio) => 1.2 * taps + 20.0,
            None => 1.8 * taps + 30.0,
        };
        3.0 + each_output / self.ratio
    }
}

/// The cheapest steps from `rate` to the channel, with their cost a second.
fn plan(rate: f64, channel: &Channel) -> (f64, Vec<Step>) {
    let ratio = rate / channel.rate;
    if (ratio - 1.0).abs() < 1e-12 && channel.stopband >= rate / 2.0 {
        return (0.0, Vec::new());
    }
    // What would alias in going down, or be an image in going up, must be removed as well.
    let lower = rate.min(channel.rate);
    let passband = channel.passband.min(lower * (1.0 - MIN_TRANSITION) / 2.0);
    let stopband = (channel.stopband.min(lower - passband)).max(passband + lower * MIN_TRANSITION);
    let last = Step::new(rate, ratio, passband, stopband);
    let mut best = (rate * last.cost(), vec![last]);
    // From a high rate the first step hardly matters, and trying them all would take long.
    let least = if ratio > 256.0 { MAX_DECIMATION } else { 2 };
    for decimation in (least..=MAX_DECIMATION).map(f64::from) {
        let between = rate / decimation;
        if between < channel.rate || between < 2.1 * stopband {
            break;
        }
        // Aliases may land anywhere that a later step removes. Centring the transition on a
        // quarter of the rate makes every second tap zero.
        let flat_to = if decimation == 2.0 {
            stopband
        } else {
            passband
        };
        let first = Step::new(rate, decimation, flat_to, between - stopband);
        let (cost, mut steps) = plan(between, channel);
        let cost = cost + rate * first.cost();
        if cost < best.0 {
            steps.insert(0, first);
            best = (cost, steps);
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{levels, tone};

    const CHANNEL: Channel = Channel {
        rate: 1e6,
        passband: 300e3,
        stopband: 450e3,
        occupied: 500e3,
    };
    const RATES: [f64; 10] = [
        700e3,
        1e6,
        1.024e6,
        2e6,
        2.4e6,
        3e6,
        4e6,
        3_141_592.65,
        20e6,
        61.44e6,
    ];

    fn resample(level: Level, rate: f64, input: &[Complex32], chunk: usize) -> Vec<Complex32> {
        let mut resampler = Resampler::with_level(level, rate, &CHANNEL);
        let mut output = Vec::new();
        for samples in input.chunks(chunk) {
            output.extend_from_slice(resampler.process(samples));
        }
        output.extend(resampler.finish());
        output
    }

    fn millisecond(level: Level, rate: f64, frequency: f64) -> Vec<Complex32> {
        let input = tone(frequency / rate, (rate / 1e3) as usize);
        resample(level, rate, &input, 4096)
    }

    #[test]
    fn the_passband_comes_through_on_time() {
        for (level, rate) in levels().into_iter().flat_map(|l| RATES.map(|r| (l, r))) {
            for frequency in [0.0, 123e3, -300e3] {
                let output = millisecond(level, rate, frequency);
                assert!(output.len().abs_diff(1000) <= 1, "{rate}: {}", output.len());
                let wanted = tone(frequency / CHANNEL.rate, 1000);
                for n in 50..950 {
                    assert!((output[n] - wanted[n]).norm() < 0.01, "{rate} {frequency}");
                }
            }
        }
    }

    #[test]
    fn the_stopband_is_80_db_down() {
        for rate in RATES.into_iter().filter(|&rate| rate >= 1e6) {
            for share in 0..100 {
                let frequency = 450e3 * (rate / 900e3).powf(f64::from(share) / 99.0);
                let output = millisecond(Level::new(), rate, frequency);
                let power = output[100..900].iter().map(|x| x.norm_sqr()).sum::<f32>() / 800.0;
                assert!(power < 1e-8, "{rate} {frequency}: {power}");
            }
        }
    }

    #[test]
    fn chunks_do_not_change_a_bit() {
        let input = tone(0.0031, 5000);
        for (level, rate) in levels().into_iter().flat_map(|l| RATES.map(|r| (l, r))) {
            let whole = resample(level, rate, &input, input.len());
            for chunk in [1, 7, 333] {
                assert!(resample(level, rate, &input, chunk) == whole, "{rate}");
            }
        }
    }
}
