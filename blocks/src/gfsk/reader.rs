//! The two ways of turning samples into symbols, behind one face.

use super::lock::Lock;
use super::slicer::Slicer;
use super::trellis::{Detour, Trellis};
use super::window::Window;
use super::{Progress, STRIDE, WORD};

/// The log-likelihood against a sync word from which it is taken to be another.
const SYNC_DOUBT: f32 = 16.0;

/// A slicer output that no noise on a strong signal gives to a wrong symbol.
const CLEAR: f32 = 0.45;

/// What a reader has made of a frame. The buffers are kept from frame to frame.
#[derive(Default)]
pub struct Transcript {
    /// The soft symbols, from the start of the sync word.
    pub symbols: Vec<f32>,
    /// The other ways to read them.
    pub detours: Vec<Detour>,
}

/// Reads one frame from the start of its sync word.
#[allow(clippy::large_enum_variant, reason = "a receiver has one")]
pub enum Reader<const SPS: usize> {
    Slicer(Slicer<SPS>),
    Trellis(Trellis<SPS>),
}

impl<const SPS: usize> Reader<SPS> {
    /// Reads until the transcript has `count` symbols.
    pub fn read(&mut self, window: &Window, count: usize, transcript: &mut Transcript) -> Progress {
        match self {
            Self::Slicer(slicer) => slicer.read(window, count, &mut transcript.symbols),
            Self::Trellis(trellis) => {
                let progress = trellis.read(window, count);
                if progress != Progress::Waiting {
                    trellis.decide(&mut transcript.symbols, &mut transcript.detours);
                }
                progress
            }
        }
    }

    /// The latest measurements of the signal.
    pub fn lock(&self) -> &Lock<SPS> {
        match self {
            Self::Slicer(slicer) => &slicer.lock,
            Self::Trellis(trellis) => &trellis.lock,
        }
    }

    /// The sample position at which the `count` symbols that have been read end.
    pub fn end(&self, count: usize) -> f64 {
        let since_lock = match self {
            Self::Slicer(_) => count,
            Self::Trellis(_) => count % STRIDE,
        };
        self.lock().shape.time + (since_lock as f64 - 0.5) * SPS as f64
    }

    /// Whether noise can explain how the first `symbols` differ from the sync word, which no
    /// checksum covers.
    pub fn confirms(&self, sync_word: u32, symbols: &[f32]) -> bool {
        let cost: f32 = errors(sync_word, symbols).sum();
        match self {
            Self::Slicer(_) => cost == 0.0,
            Self::Trellis(trellis) => 2.0 * trellis.opening_snr * cost < SYNC_DOUBT,
        }
    }

    /// Whether the first `symbols` are another word beyond doubt. Only the slicer can tell: a lock
    /// on the wrong word misleads the trellis.
    pub fn refutes(&self, sync_word: u32, symbols: &[f32]) -> bool {
        matches!(self, Self::Slicer(_)) && errors(sync_word, symbols).any(|size| size > CLEAR)
    }
}

/// The sizes of those of the first `symbols` that differ from `word`.
fn errors(word: u32, symbols: &[f32]) -> impl Iterator<Item = f32> {
    let expected = (0..WORD).rev().map(move |k| word >> k & 1 == 1);
    let wrong = symbols
        .iter()
        .zip(expected)
        .filter(|&(&symbol, bit)| (symbol > 0.0) != bit);
    wrong.map(|(symbol, _)| symbol.abs())
}
