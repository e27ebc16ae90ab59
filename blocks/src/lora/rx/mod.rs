//! The receiver.
//!
//! Each spreading factor has a [`listener`], in which a frame passes through [`search`],
//! [`preamble`], [`sync`] and [`reception`]. All of them look at the [`history`] through
//! [`dechirp`], and from the preamble on a [`tracker`] says where to look. Times are in chips,
//! and frequencies in bins of the bandwidth over the chips in a symbol.

mod dechirp;
mod fit;
mod history;
mod kernels;
mod listener;
mod loops;
mod payload;
mod preamble;
mod reception;
mod search;
mod spur;
mod symbol;
mod sync;
mod tracker;

use self::history::History;
use self::listener::{Listener, MEMORY, Results};
use super::Config;
use crate::{Complex32, Demodulator, Frame, Rejections};

/// The symbols of silence after the stream that bring a frame at its end to a verdict.
const FLUSH: usize = 3;

pub struct LoraDemodulator {
    history: History,
    listeners: Vec<Listener>,
    /// The samples in the longest symbol.
    longest: usize,
    rejections: Rejections,
}

impl LoraDemodulator {
    pub fn new(config: &Config, oversampling: usize) -> Self {
        let factors = config.spreading_factors();
        let chips = 1 << factors.end();
        Self {
            history: History::new(oversampling, MEMORY * chips, config.invert),
            listeners: factors.map(|sf| Listener::new(config, sf)).collect(),
            longest: chips * oversampling,
            rejections: Rejections::default(),
        }
    }

    fn feed(&mut self, mut samples: &[Complex32], frames: &mut Vec<Frame>, end: Option<f64>) {
        let mut results = Results {
            frames,
            rejections: &mut self.rejections,
            stream_end: end,
        };
        while let Some(due) = self.listeners.iter().map(Listener::due).min() {
            let wanted = due as u64 * self.history.oversampling() as u64 - self.history.position();
            let Some((now, later)) = samples.split_at_checked(wanted as usize) else {
                return self.history.push(samples);
            };
            self.history.push(now);
            samples = later;
            for listener in self.listeners.iter_mut().filter(|l| l.due() == due) {
                listener.step(&self.history, &mut results);
            }
        }
    }
}

impl Demodulator for LoraDemodulator {
    fn push(&mut self, samples: &[Complex32], frames: &mut Vec<Frame>) {
        self.feed(samples, frames, None);
    }

    fn finish(&mut self, frames: &mut Vec<Frame>) {
        let end = self.history.position() as f64 / self.history.oversampling() as f64;
        let silence = vec![Complex32::ZERO; FLUSH * self.longest];
        self.feed(&silence, frames, Some(end));
        for listener in &mut self.listeners {
            listener.abandon(&mut self.rejections);
        }
    }

    fn horizon(&self) -> u64 {
        let chips = self.listeners.iter().map(Listener::horizon);
        (chips.fold(f64::MAX, f64::min) * self.history.oversampling() as f64) as u64
    }

    fn rejections(&self) -> &Rejections {
        &self.rejections
    }
}
