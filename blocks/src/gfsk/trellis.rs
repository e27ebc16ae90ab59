//! Maximum-likelihood sequence detection for any modulation index.
//!
//! The eight states are the last three symbols. The phase is not part of the state: each surviving
//! path carries its own reference, a fading sum of the samples with that path's modulation divided
//! out. A path scores by how much each segment lengthens its reference. A long memory comes close
//! to coherent detection, and a short one bears phase noise.

use std::f32::consts::TAU;

use fearless_simd::{dispatch, f32x8, prelude::*, u32x8};

use super::lock::Lock;
use super::pulse::SEGMENT_GAIN;
use super::window::Window;
use super::{Progress, STRIDE, WORD};
use crate::Complex32;
use crate::dsp::Lanes;

/// Faint blocks in a row after which the burst is taken to be over.
const PATIENCE: usize = 3;

/// A segment with this many times the usual power holds something else, and counts for less.
const LOUD: f32 = 5.0;

/// A path that leaves the best one for a while.
#[derive(Clone, Copy, Debug)]
pub struct Detour {
    /// How much worse it scores.
    pub cost: f32,
    /// The symbol that the lowest bit of `flips` stands for. Higher bits are earlier symbols.
    last: usize,
    flips: u32,
}

impl Detour {
    /// The symbols that it reads differently, latest first.
    pub fn symbols(&self) -> impl Iterator<Item = usize> + use<> {
        let Self {
            last, mut flips, ..
        } = *self;
        std::iter::from_fn(move || {
            let back = (flips != 0).then(|| flips.trailing_zeros() as usize)?;
            flips &= flips - 1;
            last.checked_sub(back)
        })
    }
}

/// The choice that each state made in one step.
#[derive(Clone, Copy)]
struct Step {
    /// By how much the path whose oldest symbol is 1 beat the other.
    lead: [f32; 8],
    /// Where the two paths differ.
    flips: [u32; 8],
}

/// The best path into each state.
#[derive(Clone, Copy)]
struct Survivors {
    score: [f32; 8],
    re: [f32; 8],
    im: [f32; 8],
    /// The latest symbols, the newest lowest.
    path: [u32; 8],
}

/// Reads one frame from the start of its sync word, while its lock tracks the signal.
pub struct Trellis<const SPS: usize> {
    /// The lock for the block being read.
    pub lock: Lock<SPS>,
    /// The signal-to-noise ratio of the first block, even if the lock is on the wrong word.
    pub opening_snr: f32,
    /// The share of a reference that is kept at each step.
    keep: f32,
    survivors: Survivors,
    /// Step `k` covers the segment between symbols `k` and `k + 1`.
    steps: Vec<Step>,
    faint_blocks: usize,
}

impl<const SPS: usize> Trellis<SPS> {
    /// A detector whose references remember about `memory` symbols.
    pub fn new(lock: Lock<SPS>, memory: f32) -> Self {
        Self {
            lock,
            opening_snr: 0.0,
            keep: 1.0 - 1.0 / memory,
            survivors: Survivors {
                score: [0.0; 8],
                // The lock's phase would favour the sync word, which is yet to be confirmed.
                re: [0.0; 8],
                im: [0.0; 8],
                path: [0, 1, 2, 3, 4, 5, 6, 7],
            },
            steps: Vec::with_capacity(16 * WORD),
            faint_blocks: 0,
        }
    }

    /// Reads on until `count` symbols are behind it.
    pub fn read(&mut self, window: &Window, count: usize) -> Progress {
        while self.steps.len() < count {
            let done = self.steps.len() % STRIDE;
            let todo = (STRIDE - done).min(count - self.steps.len());
            let ends_block = done + todo == STRIDE;
            // A block's fit reads one symbol further than its steps do.
            let needed = done + todo + usize::from(ends_block);
            let first = self.lock.shape.time as u64 + 1;
            let Some((re, im)) = window.get(first, needed * SPS) else {
                return Progress::Waiting;
            };
            let part = done * SPS..(done + todo) * SPS;
            dispatch!(window.level, simd => self.extend(simd, &re[part.clone()], &im[part]));
            if ends_block {
                self.next_block(window);
                if self.faint_blocks == PATIENCE {
                    return Progress::Lost;
                }
            }
        }
        Progress::Done
    }

    /// Takes one step for each segment in the samples.
    #[inline(always)]
    fn extend<S: Simd>(&mut self, simd: S, re: &[f32], im: &[f32]) {
        let shape = self.lock.shape;
        let (_, segments) = shape.segments::<SPS>();
        let turns = |phase: f32, time: f32| shape.carrier * time + shape.index / 2.0 * phase;
        // A clean segment then correlates to 1, whatever the amplitude.
        let scale = f32x8::splat(simd, 1.0 / (self.lock.gain.norm() * SPS as f32));
        let mut expected = [Lanes::splat(simd, Complex32::ZERO); SPS];
        for (i, expected) in expected.iter_mut().enumerate() {
            let at = |state: usize| turns(segments.phase[state % 4][i], segments.time[i]);
            *expected = Lanes::cis(f32x8::from_fn(simd, at)).scaled(scale);
        }
        let onward = Lanes::cis(f32x8::from_fn(simd, |state| {
            turns(SEGMENT_GAIN[state % 4], 1.0)
        }));
        let onward = onward.scaled(f32x8::splat(simd, self.keep));
        let loud = LOUD * SPS as f32 * self.lock.power();
        let newest = u32x8::from_fn(simd, |state| state as u32 % 2);

        let mut score = f32x8::load_array(simd, self.survivors.score);
        let mut reference = Lanes::load(simd, &self.survivors.re, &self.survivors.im, 0);
        let mut path = u32x8::load_array(simd, self.survivors.path);
        for (re, im) in re.as_chunks::<SPS>().0.iter().zip(im.as_chunks::<SPS>().0) {
            let mut segment = Lanes::splat(simd, Complex32::ZERO);
            for i in 0..SPS {
                let sample = Lanes::splat(simd, Complex32::new(re[i], im[i]));
                segment = segment.plus(sample.against(expected[i]));
            }
            let energy: f32 = (0..SPS).map(|i| re[i] * re[i] + im[i] * im[i]).sum();
            if energy > loud {
                segment = segment.scaled(f32x8::splat(simd, loud / energy));
            }
            // State s is reached from s / 2 and s / 2 + 4: interleaving lines those up with it.
            let base = score - reference.power().sqrt();
            let (base, paths) = (base.interleave(base), path.interleave(path));
            let (re, im) = (
                reference.re.interleave(reference.re),
                reference.im.interleave(reference.im),
            );
            let low = Lanes { re: re.0, im: im.0 }.plus(segment);
            let high = Lanes { re: re.1, im: im.1 }.plus(segment);
            let scores = (base.0 + low.power().sqrt(), base.1 + high.power().sqrt());
            let lead = scores.1 - scores.0;
            let take_high = lead.simd_gt(0.0);
            score = take_high.select(scores.1, scores.0);
            path = (take_high.select(paths.1, paths.0) << 1) | newest;
            reference.re = take_high.select(high.re, low.re);
            reference.im = take_high.select(high.im, low.im);
            reference = reference.times(onward);
            self.steps.push(Step {
                lead: lead.to_array(),
                flips: ((paths.0 ^ paths.1) << 1).to_array(),
            });
        }
        self.survivors = Survivors {
            score: (score - score.reduce_max()).to_array(),
            re: reference.re.to_array(),
            im: reference.im.to_array(),
            path: path.to_array(),
        };
    }

    /// Lets the lock learn from the block just read, and moves it on.
    fn next_block(&mut self, window: &Window) {
        let before = self.lock.shape.time;
        let bits = self.survivors.path[self.best_state()];
        if self.steps.len() == STRIDE {
            // The lock has already learnt from the sync word.
            let coherence = self
                .lock
                .fit(window, bits)
                .map_or(0.0, |fit| fit.coherence());
            self.opening_snr = self.lock.snr_at(coherence).max(self.lock.envelope_snr);
        } else if self.lock.track(window, bits).is_some() {
            self.faint_blocks = 0;
        } else {
            self.faint_blocks += 1;
        }
        self.lock.advance();
        // The references hold the phase at the middle of a symbol, which has just been moved.
        let moved = ((self.lock.shape.time - before) / SPS as f64 - STRIDE as f64) as f32;
        let turn = Complex32::cis(TAU * self.lock.shape.carrier * moved);
        for (re, im) in self.survivors.re.iter_mut().zip(&mut self.survivors.im) {
            Complex32 { re: *re, im: *im } = Complex32::new(*re, *im) * turn;
        }
    }

    fn best_state(&self) -> usize {
        let score = &self.survivors.score;
        (1..8).fold(0, |best, state| {
            if score[state] > score[best] {
                state
            } else {
                best
            }
        })
    }

    /// Writes the best path's symbols, each as sure as the cheapest detour that flips it is
    /// costly, and the detours themselves.
    pub fn decide(&self, symbols: &mut Vec<f32>, detours: &mut Vec<Detour>) {
        // What reading a clean symbol wrongly costs at the very most.
        const SURE: f32 = 4.0;
        let Survivors { score, path, .. } = self.survivors;
        let count = self.steps.len();
        let mut state = self.best_state();
        detours.clear();
        detours.extend((0..8).filter(|&other| other != state).map(|other| Detour {
            cost: score[state] - score[other],
            last: count,
            flips: path[state] ^ path[other],
        }));
        symbols.clear();
        symbols.resize(count, 0.0);
        for (k, step) in self.steps.iter().enumerate().rev() {
            detours.push(Detour {
                cost: step.lead[state].abs(),
                last: k + 1,
                flips: step.flips[state],
            });
            state = state / 2 + 4 * usize::from(step.lead[state] > 0.0);
            symbols[k] = if state % 2 == 1 { SURE } else { -SURE };
        }
        for detour in detours {
            for k in detour.symbols().filter(|&k| k < count) {
                symbols[k] = symbols[k]
                    .abs()
                    .min(detour.cost + 1e-6)
                    .copysign(symbols[k]);
            }
        }
    }
}
