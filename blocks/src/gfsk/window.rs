//! The recent samples.

use fearless_simd::{Level, dispatch, f32x8, prelude::*};

use crate::Complex32;

/// The least change of power that is worth undoing.
const GAIN_STEP: f64 = 4.0;

/// The samples that may still be needed, with their real and imaginary parts apart.
pub struct Window {
    /// The instructions to work on them with.
    pub level: Level,
    start: u64,
    /// The samples held. The vectors may be longer.
    length: usize,
    re: Vec<f32>,
    im: Vec<f32>,
}

impl Window {
    /// A window that begins with `silence` zeros.
    pub fn new(level: Level, silence: usize) -> Self {
        Self {
            level,
            start: 0,
            length: silence,
            re: vec![0.0; silence],
            im: vec![0.0; silence],
        }
    }

    /// The position after the last sample.
    pub fn end(&self) -> u64 {
        self.start + self.length as u64
    }

    /// The real and the imaginary parts of `count` samples, if the window holds them all.
    #[inline(always)]
    pub fn get(&self, position: u64, count: usize) -> Option<(&[f32], &[f32])> {
        let from = usize::try_from(position.checked_sub(self.start)?).ok()?;
        let to = from.checked_add(count).filter(|&to| to <= self.length)?;
        Some((&self.re[from..to], &self.im[from..to]))
    }

    /// Appends `samples`.
    pub fn extend(&mut self, samples: &[Complex32]) {
        let new = self.length..self.length + samples.len();
        self.length = new.end;
        if self.re.len() < new.end {
            self.re.resize(new.end, 0.0);
            self.im.resize(new.end, 0.0);
        }
        let (re, im) = (&mut self.re[new.clone()], &mut self.im[new]);
        dispatch!(self.level, simd => split(simd, samples, re, im));
    }

    /// Undoes a step of the receiver's gain among `count` samples from `position` on, by bringing
    /// those before it to the level of those after it. Returns whether there was one.
    pub fn undo_gain_step(&mut self, position: u64, count: usize) -> bool {
        let Some((re, im)) = self.get(position, count) else {
            return false;
        };
        let powers = re
            .iter()
            .zip(im)
            .map(|(re, im)| f64::from(re * re + im * im));
        let total: f64 = powers.clone().sum();
        let mut sum = 0.0;
        // The likeliest split of the samples into two runs, each of one power.
        let splits = (1..count - count / 8).zip(powers).map(|(at, power)| {
            sum += power;
            let (early, late) = (at as f64, (count - at) as f64);
            let (before, after) = (sum / early, (total - sum) / late);
            (early * before.ln() + late * after.ln(), at, after / before)
        });
        let best = splits.min_by(|a, b| a.0.total_cmp(&b.0));
        let is_step = |ratio: f64| ratio.is_normal() && ratio.max(ratio.recip()) > GAIN_STEP;
        let Some((_, at, ratio)) = best.filter(|best| is_step(best.2)) else {
            return false;
        };
        let from = (position - self.start) as usize;
        for part in [&mut self.re, &mut self.im] {
            part[from..from + at]
                .iter_mut()
                .for_each(|value| *value *= ratio.sqrt() as f32);
        }
        true
    }

    /// Allows the samples before `position` to go.
    pub fn release(&mut self, position: u64) {
        let stale = (position.clamp(self.start, self.end()) - self.start) as usize;
        // Waiting until most are stale keeps the copying down to a fraction of the input.
        if stale > self.length / 4 * 3 {
            self.re.copy_within(stale..self.length, 0);
            self.im.copy_within(stale..self.length, 0);
            self.length -= stale;
            self.start += stale as u64;
        }
    }
}

#[inline(always)]
fn split<S: Simd>(simd: S, samples: &[Complex32], re: &mut [f32], im: &mut [f32]) {
    let (groups, rest) = samples.as_chunks::<8>();
    let (re, re_rest) = re.as_chunks_mut::<8>();
    let (im, im_rest) = im.as_chunks_mut::<8>();
    for ((group, re), im) in groups.iter().zip(re).zip(im) {
        let (low, high) = bytemuck::cast_slice::<_, f32>(group).split_at(8);
        let parts = f32x8::from_slice(simd, low).deinterleave(f32x8::from_slice(simd, high));
        parts.0.store_array(re);
        parts.1.store_array(im);
    }
    for ((sample, re), im) in rest.iter().zip(re_rest).zip(im_rest) {
        (*re, *im) = (sample.re, sample.im);
    }
}
