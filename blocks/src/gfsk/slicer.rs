//! The cheap way to read a strong frame: a frequency discriminator, sampled once a symbol.

use std::f32::consts::TAU;

use fearless_simd::{dispatch, f32x8, prelude::*};

use super::Progress;
use super::lock::Lock;
use super::window::Window;
use crate::Complex32;
use crate::dsp::Lanes;

/// The weakest output that is trusted. A clean run of equal symbols gives 1.
const MARGIN: f32 = 0.1;

/// Reads symbols at fixed timing, for as long as each is beyond doubt.
pub struct Slicer<const SPS: usize> {
    /// The lock on the sync word.
    pub lock: Lock<SPS>,
    /// The earlier of the two samples that decide the first symbol.
    first: u64,
    lag: usize,
    /// How the carrier turns between those samples, over the signal's power.
    reference: Complex32,
}

impl<const SPS: usize> Slicer<SPS> {
    /// A slicer that compares samples `lag` apart, from the start of the sync word.
    pub fn new(lock: Lock<SPS>, lag: usize) -> Self {
        let turn = TAU * lock.shape.carrier * lag as f32 / SPS as f32;
        Self {
            lock,
            first: (lock.shape.time - lag as f64 / 2.0 + 0.5) as u64,
            lag,
            reference: Complex32::cis(turn) / lock.gain.norm_sqr(),
        }
    }

    /// Extends `symbols` to `count`, a multiple of eight.
    pub fn read(&self, window: &Window, count: usize, symbols: &mut Vec<f32>) -> Progress {
        dispatch!(window.level, simd => self.read_with(simd, window, count, symbols))
    }

    #[inline(always)]
    fn read_with<S: Simd>(
        &self,
        simd: S,
        window: &Window,
        count: usize,
        symbols: &mut Vec<f32>,
    ) -> Progress {
        let reference = Lanes::splat(simd, self.reference);
        while symbols.len() < count {
            let at = self.first + (symbols.len() * SPS) as u64;
            let (Some(early), Some(late)) = (
                window.get(at, 8 * SPS),
                window.get(at + self.lag as u64, 8 * SPS),
            ) else {
                return Progress::Waiting;
            };
            let mut turns = [f32x8::splat(simd, 0.0); SPS];
            for (i, turn) in turns.iter_mut().enumerate() {
                let early = Lanes::load(simd, early.0, early.1, 8 * i);
                *turn = Lanes::load(simd, late.0, late.1, 8 * i)
                    .against(early)
                    .against(reference)
                    .im;
            }
            let mut decided = turns[0].unzip_low(turns[1]);
            if SPS == 4 {
                decided = decided.unzip_low(turns[SPS - 2].unzip_low(turns[SPS - 1]));
            }
            if !decided.abs().simd_gt(MARGIN).all_true() {
                return Progress::Lost;
            }
            symbols.extend_from_slice(decided.as_slice());
        }
        Progress::Done
    }
}
