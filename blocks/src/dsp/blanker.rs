//! Removes impulses, as from ignition, switches and motors, before any filter smears them.
//!
//! A sample far above those before it starts either an impulse or a burst. The next few samples
//! tell which, so only then is the stream held back, and only by those few.

use fearless_simd::{Level, dispatch, f32x16, prelude::*};

use crate::Complex32;

/// The usual peak is that of the last block of this many samples.
const BLOCK: usize = 64;
/// An impulse is this many times the peaks before and after it. Noise never is.
const JUMP: f32 = 4.0;
/// The most samples in an impulse. As many after it show whether it has ended.
const LENGTH: usize = 8;

#[derive(Clone, Debug)]
pub(super) struct Blanker {
    level: Level,
    watch: Watch,
    /// The samples from a jump on, while it is not known what they are.
    held: Vec<Complex32>,
    output: Vec<Complex32>,
    impulses: u64,
}

/// Follows the stream's peak value.
#[derive(Clone, Debug, Default)]
struct Watch {
    usual: f32,
    /// The peak of the block in progress, and its samples so far.
    peak: f32,
    filled: usize,
}

impl Blanker {
    pub(super) fn new() -> Self {
        Self {
            level: Level::new(),
            watch: Watch::default(),
            held: Vec::new(),
            output: Vec::new(),
            impulses: 0,
        }
    }

    /// How many impulses it has removed.
    pub(super) fn impulses(&self) -> u64 {
        self.impulses
    }

    /// The samples must be finite.
    pub(super) fn process<'a>(&'a mut self, input: &'a [Complex32]) -> &'a [Complex32] {
        let mut done = 0;
        // Most streams need no change, and then no copy is made.
        if self.held.is_empty() {
            done = dispatch!(self.level, simd => self.watch.pass(simd, input));
            if input.len() < done + 2 * LENGTH {
                self.held.extend_from_slice(&input[done..]);
                return &input[..done];
            }
        }
        self.output.clear();
        self.output.append(&mut self.held);
        self.output.extend_from_slice(input);
        loop {
            done += dispatch!(self.level, simd => self.watch.pass(simd, &self.output[done..]));
            let Some(stretch) = self.output.get_mut(done..done + 2 * LENGTH) else {
                self.held.extend(self.output.drain(done..));
                return &self.output;
            };
            let (impulse, after) = stretch.split_at_mut(LENGTH);
            self.watch.usual = self.watch.usual.max(peak(after));
            for sample in impulse {
                if peak(&[*sample]) > 1.5 * self.watch.usual {
                    *sample = Complex32::ZERO;
                }
            }
            self.impulses += 1;
        }
    }

    /// Takes the last samples before a break, and returns all that are left.
    pub(super) fn flush(&mut self, input: &[Complex32]) -> &[Complex32] {
        self.output = self.process(input).to_vec();
        self.output.append(&mut self.held);
        self.watch = Watch::default();
        &self.output
    }
}

impl Watch {
    /// Takes in samples up to an impulse, or a jump that may yet be one. Returns their number.
    #[inline(always)]
    fn pass<S: Simd>(&mut self, simd: S, samples: &[Complex32]) -> usize {
        let mut done = 0;
        while done < samples.len() {
            let piece = &samples[done..samples.len().min(done + BLOCK - self.filled)];
            let (most, limit) = (wide_peak(simd, piece), JUMP * self.usual);
            if most <= limit {
                self.take(piece.len(), most);
                done += piece.len();
                continue;
            }
            let calm = piece.iter().take_while(|&&x| peak(&[x]) <= limit).count();
            self.take(calm, peak(&piece[..calm]));
            done += calm;
            let Some(stretch) = samples.get(done..done + 2 * LENGTH) else {
                break;
            };
            let (jump, after) = (peak(&stretch[..LENGTH]), peak(&stretch[LENGTH..]));
            // After digital silence, a lone sample may be a weak signal's only bit.
            if self.usual > 0.0 && jump > JUMP * after {
                break;
            }
            self.usual = jump;
        }
        done
    }

    #[inline(always)]
    fn take(&mut self, count: usize, peak: f32) {
        (self.filled, self.peak) = (self.filled + count, self.peak.max(peak));
        if self.filled == BLOCK {
            (self.usual, self.peak, self.filled) = (self.peak, 0.0, 0);
        }
    }
}

/// The largest I or Q value.
#[inline(always)]
fn peak(samples: &[Complex32]) -> f32 {
    let size = |x: &Complex32| x.re.abs().max(x.im.abs());
    samples.iter().map(size).fold(0.0, f32::max)
}

#[inline(always)]
fn wide_peak<S: Simd>(simd: S, samples: &[Complex32]) -> f32 {
    let Ok(block) = <&[Complex32; BLOCK]>::try_from(samples) else {
        return peak(samples);
    };
    let mut most = f32x16::splat(simd, 0.0);
    for vector in bytemuck::cast_slice(block).as_chunks().0 {
        most = most.max(f32x16::load_array_ref(simd, vector).abs());
    }
    most.reduce_max()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::air::Noise;
    use crate::dsp::{levels, tone};

    #[test]
    fn impulses_go_and_bursts_stay_in_any_chunks() {
        let mut clean = vec![Complex32::ZERO; 20_000];
        for (sample, value) in clean[5000..].iter_mut().zip(tone(0.1, 4000)) {
            *sample = value * 300.0;
        }
        Noise::new(1, 1.0).add_to(&mut clean);
        let (mut input, mut wanted) = (clean.clone(), clean);
        for at in [1000, 1001, 1003, 7000, 15_000] {
            (input[at], wanted[at]) = (Complex32::new(30.0, -1e4), Complex32::ZERO);
        }
        for (level, chunk) in levels()
            .into_iter()
            .zip([20_000, 777])
            .chain([(Level::new(), 1)])
        {
            let mut blanker = Blanker::new();
            blanker.level = level;
            let mut output = Vec::new();
            for samples in input.chunks(chunk) {
                output.extend_from_slice(blanker.process(samples));
            }
            output.extend_from_slice(blanker.flush(&[]));
            assert!(output == wanted, "in chunks of {chunk}");
            assert_eq!(blanker.impulses(), 3);
        }
    }
}
