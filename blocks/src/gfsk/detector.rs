//! The search for sync words, which is all that runs on an idle channel.
//!
//! Twice a symbol it takes the *turn*: the direction in which the signal has turned over a lag
//! that makes a quarter circle. A carrier error rotates all turns alike, so their correlation with
//! a sync word keeps its size, and its angle gives the error. Turns are rounded to integers from
//! -2 to 2, so their sums fit an octet and 32 positions are tried at once.

use std::f32::consts::TAU;

use fearless_simd::{dispatch, i8x32, i32x8, prelude::*, u8x32};

use super::window::Window;
use super::{SyncWords, WORD};
use crate::Complex32;
use crate::dsp::Lanes;

/// The length of a turn before rounding.
const TURN: f32 = 2.4;
/// The score that makes a peak, as a multiple of the root mean square score of noise.
const THRESHOLD: f32 = 2.6;
const ALIASED_THRESHOLD: f32 = 1.7;
/// How far a word's tail may fall short of half the score of all before it. More is the mark of
/// a bare preamble.
const SHORTFALL: u8 = 14;
/// A word partly matches its neighbours, so a peak is dropped if a position within `RIVALS`
/// scores `CLEARLY` more.
const RIVALS: usize = 24;
const CLEARLY: u8 = 12;

/// The most symbols of preamble that are correlated along with the word.
const PRELUDE: usize = 16;
/// The symbols before a word that the search reads.
pub const LOOK_BACK: usize = PRELUDE + RIVALS / 2;

/// Positions scored together.
const BLOCK: usize = 32;
/// The turns that scoring a block reads.
const REACH: usize = BLOCK + 2 * (PRELUDE + WORD);
/// Turns computed together.
const GROUP: usize = 16;
/// The most turns computed ahead of need. Those inside a frame are wasted.
const BATCH: usize = 8 * GROUP;
const CAPACITY: usize = 2048;

/// A place where a sync word may begin.
#[derive(Clone, Copy, Debug)]
pub struct Peak {
    /// Which word.
    pub sync: usize,
    /// The middle of its first symbol, in samples.
    pub time: f64,
    /// The carrier error in turns a symbol, give or take any multiple of `ambiguity`.
    pub carrier: f32,
    /// The step between carrier errors that look alike.
    pub ambiguity: f32,
    /// Whether it stands far above what noise gives.
    pub distinct: bool,
}

/// Real and imaginary parts of the turns, from the position being scored on. There is room for
/// any tap, which spares the bounds checks.
type Turns<'a> = [&'a [i8; 256 + BLOCK]; 2];

/// The positions of the ones and zeros in a part of the pattern.
struct Taps {
    ones: Vec<u8>,
    zeros: Vec<u8>,
}

impl Taps {
    /// The taps for the lowest `count` of `bits`, which end before symbol `end` of the pattern.
    fn new(bits: u32, count: usize, end: usize) -> Self {
        let with = |bit| {
            let from_end = (0..count).filter(|k| bits >> k & 1 == bit);
            from_end.map(|k| 2 * (end - 1 - k) as u8).collect()
        };
        Self {
            ones: with(1),
            zeros: with(0),
        }
    }

    #[inline(always)]
    fn correlate<S: Simd>(&self, simd: S, turns: Turns) -> [i8x32<S>; 2] {
        let (ones, zeros) = (sum(simd, turns, &self.ones), sum(simd, turns, &self.zeros));
        [ones[0] - zeros[0], ones[1] - zeros[1]]
    }
}

#[inline(always)]
fn sum<S: Simd>(simd: S, turns: Turns, taps: &[u8]) -> [i8x32<S>; 2] {
    let [mut re, mut im] = [i8x32::splat(simd, 0); 2];
    for &tap in taps {
        re += i8x32::from_slice(simd, &turns[0][tap.into()..][..BLOCK]);
        im += i8x32::from_slice(simd, &turns[1][tap.into()..][..BLOCK]);
    }
    [re, im]
}

/// The magnitudes of complex numbers, to within 3%.
#[inline(always)]
fn size<S: Simd>([re, im]: [i8x32<S>; 2]) -> u8x32<S> {
    let (re, im) = (re.unsigned_abs(), im.unsigned_abs());
    let (large, small) = (re.max(im), re.min(im));
    large.max(large - (large >> 3) + (small >> 1))
}

/// Finds the peaks of the correlation with the sync words. Positions count half symbols, and
/// mark where the pattern begins, `PRELUDE` symbols before the word.
pub struct Detector<const SPS: usize> {
    /// The preamble and the first half of the word.
    lead: Taps,
    tails: Vec<Taps>,
    lag: usize,
    threshold: u8,
    turns: Box<[[i8; CAPACITY + 256]; 2]>,
    scores: Box<[u8; CAPACITY]>,
    /// The position of the first turn and score. The fields below count from it.
    origin: u64,
    filled: usize,
    scored: usize,
    /// The next position that may be a peak.
    cursor: usize,
}

impl<const SPS: usize> Detector<SPS> {
    /// Samples from one position to the next.
    const STEP: usize = SPS / 2;
    /// Neighbouring products that are summed into one turn.
    const SPAN: usize = SPS - 1;

    /// A detector whose turns are taken over `lag` samples. `aliased` says that the stream had
    /// hardly more than one sample a symbol, which can make the preamble vanish.
    pub fn new(words: &SyncWords, lag: usize, aliased: bool) -> Self {
        const { assert!(SPS == 2 || SPS == 4) };
        let half = WORD / 2;
        let prelude = words.preamble.min(PRELUDE);
        // A preamble's alternation runs on into the word.
        let preamble = if words.lead >> 15 == 1 {
            0xaaaa
        } else {
            0x5555
        };
        let lead = preamble << half | u32::from(words.lead);
        let tail = |&tail: &u16| Taps::new(tail.into(), half, PRELUDE + WORD);
        let deviations = if aliased {
            ALIASED_THRESHOLD
        } else {
            THRESHOLD
        };
        Self {
            lead: Taps::new(lead, prelude + half, PRELUDE + half),
            tails: words.tails.iter().map(tail).collect(),
            lag,
            threshold: (deviations * TURN * ((prelude + WORD) as f32).sqrt()) as u8,
            turns: Box::new([[0; CAPACITY + 256]; 2]),
            scores: Box::new([0; CAPACITY]),
            origin: 0,
            filled: 0,
            scored: 0,
            cursor: RIVALS,
        }
    }

    /// No word that is yet to be found begins before this sample.
    pub fn position(&self) -> u64 {
        (self.origin + (self.cursor + 2 * PRELUDE) as u64) * Self::STEP as u64
    }

    /// Gives up looking for words before `sample`.
    pub fn skip_to(&mut self, sample: u64) {
        self.origin = sample.max(self.position()) / Self::STEP as u64 - 2 * LOOK_BACK as u64;
        (self.filled, self.scored, self.cursor) = (0, 0, RIVALS);
    }

    /// The next peak, or `None` if that takes more samples.
    pub fn next_peak(&mut self, window: &Window) -> Option<Peak> {
        dispatch!(window.level, simd => self.scan(simd, window))
    }

    #[inline(always)]
    fn scan<S: Simd>(&mut self, simd: S, window: &Window) -> Option<Peak> {
        loop {
            while self.cursor + RIVALS < self.scored {
                let at = self.cursor;
                let count = BLOCK.min(self.scored - RIVALS - at);
                let here = self.scores_from(simd, at);
                let tops = here.simd_ge(self.threshold)
                    & here.simd_gt(self.scores_from(simd, at - 1))
                    & here.simd_ge(self.scores_from(simd, at + 1));
                let lane = tops.to_bitmask().trailing_zeros() as usize;
                self.cursor += count.min(lane + 1);
                if lane < count && !self.has_rival(simd, at + lane) {
                    return Some(self.examine(simd, at + lane));
                }
            }
            self.fill(simd, window)?;
            while self.scored + REACH <= self.filled {
                let scores = self.score_block(simd, self.scored);
                scores.store_slice(&mut self.scores[self.scored..][..BLOCK]);
                self.scored += BLOCK;
            }
        }
    }

    #[inline(always)]
    fn scores_from<S: Simd>(&self, simd: S, at: usize) -> u8x32<S> {
        u8x32::from_slice(simd, &self.scores[at..][..BLOCK])
    }

    #[inline(always)]
    fn has_rival<S: Simd>(&self, simd: S, at: usize) -> bool {
        let early = self.scores_from(simd, at - RIVALS);
        let late = self.scores_from(simd, at + RIVALS + 1 - BLOCK);
        early
            .max(late)
            .simd_ge(self.scores[at] + CLEARLY)
            .any_true()
    }

    /// Computes more turns, if there are samples for any.
    #[inline(always)]
    fn fill<S: Simd>(&mut self, simd: S, window: &Window) -> Option<()> {
        if self.filled + BATCH > CAPACITY {
            let stale = self.cursor - RIVALS;
            for part in self.turns.iter_mut() {
                part.copy_within(stale..self.filled, 0);
            }
            self.scores.copy_within(stale..self.scored, 0);
            self.origin += stale as u64;
            self.filled -= stale;
            self.scored -= stale;
            self.cursor -= stale;
        }
        let first = (self.origin + self.filled as u64) * Self::STEP as u64;
        let (stride, overlap) = (GROUP * Self::STEP, Self::SPAN - 1);
        let available = window
            .end()
            .saturating_sub(first + (self.lag + overlap) as u64);
        let groups = (available / stride as u64).min((BATCH / GROUP) as u64) as usize;
        let early = window.get(first, groups * stride + overlap)?;
        let late = window.get(first + self.lag as u64, groups * stride + overlap)?;
        for group in 0..groups {
            let part = group * stride..(group + 1) * stride + overlap;
            let early = (&early.0[part.clone()], &early.1[part.clone()]);
            let late = (&late.0[part.clone()], &late.1[part]);
            let low = Self::eight_turns(simd, early, late, 0);
            let high = Self::eight_turns(simd, early, late, stride / 2);
            for part in 0..2 {
                let (low, high) = low[part].saturating_narrow(high[part]).split();
                let turns = &mut self.turns[part][self.filled..][..GROUP];
                low.saturating_narrow(high).store_slice(turns);
            }
            self.filled += GROUP;
        }
        (groups > 0).then_some(())
    }

    #[inline(always)]
    fn eight_turns<S: Simd>(
        simd: S,
        early: (&[f32], &[f32]),
        late: (&[f32], &[f32]),
        from: usize,
    ) -> [i32x8<S>; 2] {
        let mut sums = [Lanes::splat(simd, Complex32::ZERO); 2];
        for (half, sum) in sums[..Self::STEP].iter_mut().enumerate() {
            for i in 0..Self::SPAN {
                let at = from + 8 * half + i;
                let early = Lanes::load(simd, early.0, early.1, at);
                let product = Lanes::load(simd, late.0, late.1, at).against(early);
                *sum = if i == 0 { product } else { sum.plus(product) };
            }
        }
        let [mut turn, next] = sums;
        if Self::STEP == 2 {
            turn.re = turn.re.unzip_low(next.re);
            turn.im = turn.im.unzip_low(next.im);
        }
        // An octagon stands in for the circle: squares would halve the range of amplitudes.
        let (re, im) = (turn.re.abs(), turn.im.abs());
        let size = re.min(im).mul_add(0.4, re.max(im)) + f32::MIN_POSITIVE * TURN;
        let turn = turn.scaled(TURN / size);
        [
            turn.re.round_ties_even().to_int(),
            turn.im.round_ties_even().to_int(),
        ]
    }

    #[inline(always)]
    fn turns_from(&self, at: usize) -> Turns<'_> {
        let from = |part: usize| {
            self.turns[part][at..]
                .first_chunk()
                .expect("room for any tap")
        };
        [from(0), from(1)]
    }

    /// The size of the best word's correlation, at each position of a block.
    #[inline(always)]
    fn score_block<S: Simd>(&self, simd: S, at: usize) -> u8x32<S> {
        let turns = self.turns_from(at);
        let lead = self.lead.correlate(simd, turns);
        let least = (size(lead) >> 1).saturating_sub(SHORTFALL);
        let mut best = u8x32::splat(simd, 0);
        for tail in &self.tails {
            let tail = tail.correlate(simd, turns);
            let score = size([lead[0] + tail[0], lead[1] + tail[1]]);
            best = size(tail).simd_ge(least).select(best.max(score), best);
        }
        best
    }

    /// Which word lies at a peak, and exactly where.
    #[inline(always)]
    fn examine<S: Simd>(&self, simd: S, at: usize) -> Peak {
        let turns = self.turns_from(at - 1);
        let lead = self.lead.correlate(simd, turns);
        let (mut sync, mut best) = (0, [Complex32::ZERO; 3]);
        for (number, tail) in self.tails.iter().enumerate() {
            let tail = tail.correlate(simd, turns);
            let (re, im) = (lead[0] + tail[0], lead[1] + tail[1]);
            let sums = [0, 1, 2].map(|i| Complex32::new(re[i].into(), im[i].into()));
            if sums[1].norm_sqr() > best[1].norm_sqr() {
                (sync, best) = (number, sums);
            }
        }
        let [before, top, after] = best.map(|sum| (sum * best[1].conj()).re);
        let vertex = (after - before) / (2.0 * (2.0 * top - before - after).max(1.0));
        let word = self.origin + (at + 2 * PRELUDE) as u64;
        let position = word as f64 + f64::from(vertex.clamp(-0.5, 0.5));
        let ambiguity = SPS as f32 / self.lag as f32;
        Peak {
            sync,
            time: position * Self::STEP as f64 + (self.lag + Self::SPAN - 1) as f64 / 2.0,
            carrier: (best[1].arg() / TAU - 0.25) * ambiguity,
            ambiguity,
            distinct: f32::from(self.scores[at]) > 1.5 * f32::from(self.threshold),
        }
    }
}
