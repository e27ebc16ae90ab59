//! The spectrum of a stream's latest samples: for people to look at, and to sense the carrier.

use std::f32::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};
use tiot_blocks::Complex32;
use tiot_gateway::live::Spectrum;

use crate::io::plan::Stream;

const BINS: usize = 256;
/// The bins in which a device's filters are flat.
const FLAT: Range<usize> = BINS / 10..BINS - BINS / 10;
/// Noise leaves a quarter of the bins below this share of its mean: ln(4/3).
const QUARTILE: f32 = 0.288;
/// A channel is busy at 6 dB above the noise.
const BUSY: f32 = 4.0;
/// Fewer bins than this would let noise alone reach that too often.
const LEAST_BINS: f64 = 12.0;
/// How much of its power a peak keeps from one spectrum to the next: it sinks by 1.5 dB.
const HOLD: f32 = 0.7;

/// Watches a stream.
pub struct Meter {
    stream: Stream,
    fft: Arc<dyn Fft<f32>>,
    window: Vec<f32>,
    latest: Vec<Complex32>,
    peaks: Vec<f32>,
}

impl Meter {
    /// A meter that has seen only silence.
    pub fn new(stream: Stream) -> Self {
        // Hann, scaled so that a tone at full scale reads 0 dB.
        let weight = |n| (PI * n as f32 / BINS as f32).sin().powi(2) * 2.0 / BINS as f32;
        Self {
            stream,
            fft: FftPlanner::new().plan_fft_forward(BINS),
            window: (0..BINS).map(weight).collect(),
            latest: vec![Complex32::ZERO; BINS],
            peaks: vec![0.0; BINS],
        }
    }

    /// Takes the next samples, and keeps the last 256.
    pub fn push(&mut self, samples: &[Complex32]) {
        let new = &samples[samples.len().saturating_sub(BINS)..];
        self.latest.copy_within(new.len().., 0);
        self.latest[BINS - new.len()..].copy_from_slice(new);
    }

    /// Adds the latest samples to the next [`Meter::spectrum`].
    pub fn look(&mut self) {
        let power = self.power();
        (self.peaks.iter_mut().zip(power)).for_each(|(peak, power)| *peak = peak.max(power));
    }

    /// The peaks of the looks so far. They sink with each call, so a burst shows for a while.
    pub fn spectrum(&mut self) -> Spectrum {
        let decibels = |peak: &mut f32| {
            let power = peak.clamp(1e-15, 1e3);
            *peak = power * HOLD;
            (100.0 * power.log10()).round() / 10.0
        };
        Spectrum {
            center_hz: self.stream.center,
            span_hz: self.stream.rate,
            power_db: self.peaks.iter_mut().map(decibels).collect(),
        }
    }

    /// Whether the latest samples have only noise in the `width` hertz around `frequency`.
    pub fn is_clear(&self, frequency: f64, width: f64) -> bool {
        let mut power = self.power();
        let middle = ((frequency - self.stream.center) / self.stream.rate + 0.5) * BINS as f64;
        let half = (width / self.stream.rate * BINS as f64).max(LEAST_BINS) / 2.0;
        let [low, high] = [middle - half, middle + half].map(|bin| (bin as usize).min(BINS - 1));
        let mean = power[low..=high].iter().sum::<f32>() / (high + 1 - low) as f32;
        let (_, quartile, _) = power[FLAT].select_nth_unstable_by(FLAT.len() / 4, f32::total_cmp);
        mean <= *quartile / QUARTILE * BUSY
    }

    /// From the lowest frequency up.
    fn power(&self) -> Vec<f32> {
        let weighted = self.latest.iter().zip(&self.window).map(|(x, w)| x * w);
        let mut bins: Vec<_> = weighted.collect();
        self.fft.process(&mut bins);
        bins.rotate_left(BINS / 2);
        let power = bins.iter().map(Complex32::norm_sqr);
        power.map(|it| if it.is_nan() { 0.0 } else { it }).collect()
    }
}

#[cfg(test)]
mod tests {
    use tiot_blocks::air::{Air, Burst, Noise, noise_power};
    use tiot_blocks::{Modem, sun_fsk};

    use super::*;

    #[test]
    fn a_frame_makes_its_own_channel_busy_and_no_other() {
        let (rate, center) = (1e6, 868e6);
        let mut air = Air::new(rate, Noise::new(1, noise_power(12.0, 100e3, rate)));
        let waveform = sun_fsk::Config::default().waveform(&[0x35; 200]).unwrap();
        air.send(Burst {
            carrier: 200e3,
            ..Burst::new(waveform, 0.025)
        });
        let mut meter = Meter::new(Stream { rate, center });
        let mut busy = || {
            let mut counts = [0, 0];
            for _ in 0..100 {
                meter.push(&air.take(100));
                meter.push(&air.take(150));
                for (count, offset) in counts.iter_mut().zip([200e3, -200e3]) {
                    *count += u32::from(!meter.is_clear(center + offset, 75e3));
                }
            }
            counts
        };
        assert_eq!([busy(), busy()], [[0, 0], [100, 0]]);
    }
}
