//! Makes raw samples fit for the demodulators: finite, and free of DC offset and impulses.

use fearless_simd::{Level, dispatch, f32x8, f32x16, prelude::*, u32x16};

use super::blanker::Blanker;
use super::dc::DcEstimator;
use super::fifo::Fifo;
use crate::Complex32;

/// Larger values are damage, not signal, and their squares would overflow when summed.
const LIMIT: f32 = 1e15;

/// The stream's first probes are taken before any sample is passed on, so that a frame at its
/// very start is free of the offset too. They are shorter than a frame, so none is delayed.
const FIRST_PROBES: usize = 9;

/// The stages that all channels of a stream share.
#[derive(Clone, Debug)]
pub(crate) struct Conditioner {
    centring: Centring,
    blanker: Blanker,
}

impl Conditioner {
    /// `bandwidth` is that of the narrowest signal wanted from the stream.
    pub(crate) fn new(rate: f64, bandwidth: f64) -> Self {
        Self {
            centring: Centring::new(rate, bandwidth),
            blanker: Blanker::new(),
        }
    }

    /// How many I or Q values were replaced.
    pub(crate) fn invalid(&self) -> u64 {
        self.centring.invalid
    }

    /// How many impulses were removed.
    pub(crate) fn impulses(&self) -> u64 {
        self.blanker.impulses()
    }

    pub(crate) fn process<'a>(&'a mut self, input: &'a [Complex32]) -> &'a [Complex32] {
        self.blanker.process(self.centring.process(input))
    }

    /// Returns what is still held back. The stream may go on afterwards.
    pub(crate) fn flush(&mut self) -> &[Complex32] {
        self.blanker.flush(self.centring.flush())
    }

    /// Forgets the offset, which changes when a radio is retuned. Call it after a flush.
    pub(crate) fn restart(&mut self) {
        self.centring.restart();
    }
}

/// Replaces values that are not numbers by zero, and subtracts the DC offset.
#[derive(Clone, Debug)]
struct Centring {
    level: Level,
    estimator: DcEstimator,
    offset: Complex32,
    probe: Vec<Complex32>,
    probe_length: usize,
    /// Samples between probes, once the stream is under way.
    max_pause: usize,
    /// Samples until the next probe starts.
    pause: usize,
    /// The start of the stream, until the first probes are in.
    held: Option<Vec<Complex32>>,
    invalid: u64,
    output: Fifo,
}

impl Centring {
    fn new(rate: f64, bandwidth: f64) -> Self {
        let probe_length = ((32.0 * rate / bandwidth) as usize).clamp(32, 1 << 14);
        Self {
            level: Level::new(),
            estimator: DcEstimator::default(),
            offset: Complex32::ZERO,
            probe: Vec::with_capacity(probe_length),
            probe_length,
            max_pause: (32 * probe_length).max((rate * 4e-3) as usize),
            pause: 0,
            held: Some(Vec::new()),
            invalid: 0,
            output: Fifo::default(),
        }
    }

    fn process<'a>(&'a mut self, input: &'a [Complex32]) -> &'a [Complex32] {
        self.output.clear();
        let values = bytemuck::cast_slice(input);
        let valid = dispatch!(self.level, simd => all_valid(simd, values));
        // Most streams need no change, and then no copy is made.
        let mut untouched = valid && self.held.is_none();
        let mut done = 0;
        while done < input.len() {
            let stretch = match self.pause {
                0 => self.probe_length - self.probe.len(),
                pause => pause,
            };
            let now = &input[done..input.len().min(done + stretch)];
            if untouched && self.offset != Complex32::ZERO {
                self.output.extend(&input[..done]);
                untouched = false;
            }
            match &mut self.held {
                Some(held) => held.extend_from_slice(now),
                None if untouched => {}
                None => self.emit(now, valid),
            }
            match self.pause {
                0 => self.measure(now),
                _ => self.pause -= now.len(),
            }
            done += now.len();
        }
        if untouched {
            input
        } else {
            self.output.samples()
        }
    }

    fn flush(&mut self) -> &[Complex32] {
        self.output.clear();
        self.release();
        self.output.samples()
    }

    fn restart(&mut self) {
        self.estimator = DcEstimator::default();
        self.probe.clear();
        self.pause = 0;
        self.held = Some(Vec::new());
    }

    fn measure(&mut self, samples: &[Complex32]) {
        self.probe.extend_from_slice(samples);
        if self.probe.len() < self.probe_length {
            return;
        }
        self.probe.retain(|x| is_valid(x.re) && is_valid(x.im));
        if !self.probe.is_empty() {
            self.estimator.add(&mut self.probe);
        } else {
            self.release();
        }
        self.probe.clear();
        let Some(later) = self.estimator.probes().checked_sub(FIRST_PROBES) else {
            return;
        };
        self.pause = later.saturating_mul(self.probe_length).min(self.max_pause);
        if later < 32 || later.is_multiple_of(16) {
            self.offset = self.estimator.offset();
        }
        self.release();
    }

    fn release(&mut self) {
        if let Some(held) = self.held.take() {
            self.offset = self.estimator.offset();
            self.emit(&held, false);
        }
    }

    fn emit(&mut self, samples: &[Complex32], known_valid: bool) {
        let (output, offset) = (self.output.grow(samples.len()), self.offset);
        dispatch!(self.level, simd => subtract(simd, samples, offset, output));
        if !known_valid {
            let places = bytemuck::cast_slice_mut::<_, f32>(output);
            for (place, &value) in places.iter_mut().zip(bytemuck::cast_slice(samples)) {
                if !is_valid(value) {
                    *place = 0.0;
                    self.invalid += 1;
                }
            }
        }
    }
}

fn is_valid(value: f32) -> bool {
    value.abs() < LIMIT
}

#[inline(always)]
fn subtract<S: Simd>(simd: S, input: &[Complex32], offset: Complex32, output: &mut [Complex32]) {
    let (fours, rest) = input.as_chunks::<4>();
    let offsets = f32x8::load_array(simd, bytemuck::cast([offset; 4]));
    for (places, &samples) in output.as_chunks_mut::<4>().0.iter_mut().zip(fours) {
        let values = f32x8::load_array(simd, bytemuck::cast(samples));
        *places = bytemuck::cast((values - offsets).to_array());
    }
    for (place, sample) in output[4 * fours.len()..].iter_mut().zip(rest) {
        *place = sample - offset;
    }
}

#[inline(always)]
fn all_valid<S: Simd>(simd: S, values: &[f32]) -> bool {
    let (vectors, rest) = values.as_chunks::<16>();
    // As integers, the magnitudes of floats keep their order, with NaN above infinity.
    let mut largest = u32x16::splat(simd, 0);
    for vector in vectors {
        largest = largest.max(
            f32x16::load_array_ref(simd, vector)
                .abs()
                .bitcast::<u32x16<S>>(),
        );
    }
    largest.reduce_max() < LIMIT.to_bits() && rest.iter().copied().all(is_valid)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::air::Noise;
    use crate::dsp::{levels, tone};

    fn condition(level: Level, input: &[Complex32], chunk: usize) -> (Vec<Complex32>, u64) {
        let mut conditioner = Conditioner::new(400e3, 100e3);
        conditioner.centring.level = level;
        let mut output = Vec::new();
        for samples in input.chunks(chunk) {
            output.extend_from_slice(conditioner.process(samples));
        }
        output.extend_from_slice(conditioner.flush());
        assert_eq!(output.len(), input.len());
        (output, conditioner.invalid())
    }

    fn worst_error(clean: &[Complex32], offset: Complex32) -> f32 {
        let input: Vec<_> = clean.iter().map(|x| x + offset).collect();
        let (output, _) = condition(Level::new(), &input, 1000);
        let errors = output.iter().zip(clean).map(|(a, b)| (a - b).norm());
        errors.fold(0.0, f32::max)
    }

    #[test]
    fn an_offset_goes_from_the_first_sample_on() {
        let mut noise = vec![Complex32::ZERO; 100_000];
        Noise::new(1, 1.0).add_to(&mut noise);
        assert!(worst_error(&noise, Complex32::new(30.0, -10.0)) < 0.15);
        assert!(worst_error(&tone(0.05, 300), Complex32::new(3.0, 1.0)) < 0.01);
    }

    #[test]
    fn a_step_in_the_offset_is_followed_alike_in_any_chunks() {
        let mut input = vec![Complex32::ZERO; 500_000];
        Noise::new(1, 0.01).add_to(&mut input);
        input[100_000..].iter_mut().for_each(|x| *x += 1.0);
        let (output, _) = condition(Level::new(), &input, input.len());
        assert!(output[499_000..].iter().all(|x| x.norm() < 0.5));
        assert!(condition(Level::new(), &input, 777).0 == output);
    }

    #[test]
    fn a_preamble_with_a_line_at_the_centre_is_kept() {
        let swing = |x: &Complex32| Complex32::cis(1.4 * x.im);
        let preamble: Vec<_> = tone(1.0 / 16.0, 20_000).iter().map(swing).collect();
        for lead_in in [0, 100, 700, 5000] {
            let clean = [&vec![Complex32::ZERO; lead_in], &preamble[..]].concat();
            assert!(worst_error(&clean, Complex32::ZERO) < 0.02, "{lead_in}");
        }
    }

    #[test]
    fn invalid_values_become_zero_in_any_chunks() {
        let mut input: Vec<_> = tone(0.01, 9000).iter().map(|x| x + 0.5).collect();
        input[3].re = f32::NAN;
        input[4000] = Complex32::new(f32::INFINITY, -3e38);
        for level in levels() {
            let whole = condition(level, &input, 9000);
            assert_eq!((whole.0[3].re, whole.0[4000]), (0.0, Complex32::ZERO));
            assert_eq!(whole.1, 3);
            assert!(condition(level, &input, 1) == whole && condition(level, &input, 61) == whole);
        }
    }
}
