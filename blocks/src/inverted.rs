//! Any modem with I and Q swapped.

use std::sync::Arc;

use crate::{
    Channel, Complex32, ConfigError, Demodulator, Frame, Modem, PayloadError, Rejections, Waveform,
};

/// A modem whose signal is mirrored about its own carrier, as it is when I and Q change places.
#[derive(Clone, Debug)]
pub struct Inverted(Arc<dyn Modem>);

impl Inverted {
    /// `modem`, mirrored.
    pub fn new(modem: Arc<dyn Modem>) -> Self {
        Self(modem)
    }
}

impl Modem for Inverted {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn channel(&self, input_rate: f64) -> Channel {
        self.0.channel(input_rate)
    }

    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError> {
        Ok(Box::new(InvertedDemodulator {
            upright: self.0.demodulator(input_rate)?,
            samples: Vec::new(),
        }))
    }

    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        Ok(Box::new(InvertedWaveform(self.0.waveform(payload)?)))
    }
}

struct InvertedDemodulator {
    upright: Box<dyn Demodulator>,
    samples: Vec<Complex32>,
}

impl Demodulator for InvertedDemodulator {
    fn push(&mut self, samples: &[Complex32], frames: &mut Vec<Frame>) {
        self.samples.clear();
        self.samples.extend(samples.iter().map(Complex32::conj));
        let earlier = frames.len();
        self.upright.push(&self.samples, frames);
        mirror(&mut frames[earlier..]);
    }

    fn finish(&mut self, frames: &mut Vec<Frame>) {
        let earlier = frames.len();
        self.upright.finish(frames);
        mirror(&mut frames[earlier..]);
    }

    fn horizon(&self) -> u64 {
        self.upright.horizon()
    }

    fn rejections(&self) -> &Rejections {
        self.upright.rejections()
    }
}

fn mirror(frames: &mut [Frame]) {
    frames.iter_mut().for_each(|frame| frame.cfo_hz *= -1.0);
}

struct InvertedWaveform(Box<dyn Waveform>);

impl Waveform for InvertedWaveform {
    fn duration(&self) -> f64 {
        self.0.duration()
    }

    fn fill(&self, start: f64, interval: f64, out: &mut [Complex32]) {
        self.0.fill(start, interval, out);
        out.iter_mut().for_each(|sample| *sample = sample.conj());
    }
}
