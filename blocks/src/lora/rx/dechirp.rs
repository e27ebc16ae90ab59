//! The matched filter bank: from one symbol's samples to its correlation with every shift.
//!
//! The carrier is moved to zero. One filter then interpolates to the transmitter's chip
//! instants and drops to a sample a chip. Times a conjugate chirp, each shift becomes a tone,
//! which an FFT finds.

use std::sync::{Arc, LazyLock};

use fearless_simd::{Level, dispatch};
use rustfft::{Fft, FftPlanner};

use super::history::History;
use super::kernels::{self, Branch, LANES, StoredLanes};
use super::spur::{self, Spur};
use crate::Complex32;
use crate::dsp::sinc;
use crate::lora::chirp::{chirp_phase, turn};

/// The chips that a window needs on either side of its symbol.
pub const MARGIN: f64 = 18.0;
/// The steps in which a filter can be placed within a chip.
const PHASES: i64 = 64;
/// The filter moves after this many chips, to follow the transmitter's clock.
const SEGMENT: usize = 512;

/// A low-pass filter as wide as the channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    /// 4 chips long: cheap, for signals that can spare half a decibel.
    Short,
    /// 8 chips long.
    Medium,
    /// 16 chips long: within 0.1 dB of the ideal.
    Long,
}

impl Filter {
    /// The chips that it reaches to either side.
    const REACHES: [i64; 3] = [2, 4, 8];

    /// The weights of samples that lie a chip apart, the first of them `phase / PHASES` chips
    /// inside the filter's reach. The response is a sinc under a parabola.
    fn weights(self, phase: i64) -> &'static [f32] {
        fn tabulate(reach: i64) -> Vec<Vec<f32>> {
            let weight = |time: f64| (sinc(time) * (1.0 - (time / reach as f64).powi(2))) as f32;
            let row = |phase| (-reach..reach).map(move |chip| chip as f64 + phase);
            let phases = (0..PHASES).map(|phase| phase as f64 / PHASES as f64);
            phases.map(|at| row(at).map(weight).collect()).collect()
        }
        static TABLES: LazyLock<[Vec<Vec<f32>>; 3]> =
            LazyLock::new(|| Filter::REACHES.map(tabulate));
        &TABLES[self as usize][phase as usize]
    }
}

/// The direction of a chirp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slope {
    Up,
    Down,
}

/// Where a symbol is taken to be. Times are in chips from the start of the stream.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// The symbol's start on a grid of the receiver's own clock. Phases are those of the
    /// carrier half a symbol later, so that moving the timing does not move them.
    pub grid: f64,
    /// How late the symbol is against the grid, at its middle.
    pub delay: f64,
    /// How much the delay grows in a symbol.
    pub stretch: f64,
    /// The carrier's offset in bins, which are cycles a symbol.
    pub carrier: f64,
    pub slope: Slope,
    pub filter: Filter,
}

impl Window {
    /// An upchirp at `grid` with no carrier or clock error.
    pub fn plain(grid: f64, filter: Filter) -> Self {
        Self {
            grid,
            delay: 0.0,
            stretch: 0.0,
            carrier: 0.0,
            slope: Slope::Up,
            filter,
        }
    }
}

/// The samples, and the filter bank to look at them with.
pub struct View<'a> {
    pub history: &'a History,
    pub dechirper: &'a mut Dechirper,
}

impl View<'_> {
    /// The chips in a symbol, and the bins in its spectrum.
    pub fn chips(&self) -> usize {
        self.dechirper.chips()
    }

    /// The vector instructions to use.
    pub fn level(&self) -> Level {
        self.dechirper.level
    }

    /// Writes the correlation with each shift to `bins`, and returns their mean power.
    /// Samples that the history lacks count as silence.
    pub fn correlate(&mut self, window: &Window, bins: &mut [Complex32]) -> f32 {
        self.dechirper.correlate(self.history, window, bins)
    }
}

/// The filter bank of one spreading factor.
pub struct Dechirper {
    level: Level,
    fft: Arc<dyn Fft<f32>>,
    /// The conjugates of an upchirp and a downchirp.
    conjugates: [Vec<StoredLanes>; 2],
    /// For each sample of a chip, a segment without its carrier offset.
    centred: [[Vec<f32>; 2]; 2],
    spur: Spur,
    tones: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Dechirper {
    pub fn new(sf: u8) -> Self {
        let chips = 1 << sf;
        let fft = FftPlanner::new().plan_fft_forward(chips);
        let scratch = (fft.get_outofplace_scratch_len()).max(fft.get_inplace_scratch_len());
        let conjugate = |sign: f64| {
            let phase = |chip: usize| chirp_phase(chips as f64, chip as f64 / chips as f64);
            let value = |chip| turn(sign * phase(chip));
            let starts = (0..chips).step_by(LANES);
            starts.map(|at| lanes(|lane| value(at + lane))).collect()
        };
        Self {
            level: Level::new(),
            conjugates: [-1.0, 1.0].map(conjugate),
            centred: [(); 2].map(|()| [(); 2].map(|()| vec![0.0; SEGMENT + LANES])),
            spur: Spur::Absent,
            tones: vec![Complex32::ZERO; chips],
            scratch: vec![Complex32::ZERO; scratch],
            fft,
        }
    }

    pub fn chips(&self) -> usize {
        self.tones.len()
    }

    /// Looks for a steady tone in the window with this index, if that is due.
    pub fn probe(&mut self, history: &History, index: u64) {
        if self.spur.is_due(index) {
            let start = index as f64 * self.chips() as f64;
            self.dechirp(history, &Window::plain(start, Filter::Short));
            self.take_spectrum(Slope::Up);
            self.spur.probe(&self.tones);
        }
    }

    fn correlate(&mut self, history: &History, window: &Window, bins: &mut [Complex32]) -> f32 {
        let mut energy = self.dechirp(history, window);
        if self.spur == Spur::Present {
            self.take_spectrum(window.slope);
            spur::cut(&mut self.tones, &*self.fft, &mut self.scratch);
            self.multiply(window.slope, 1.0);
            energy = dispatch!(self.level, simd => kernels::energy(simd, &self.tones));
        }
        (self.fft).process_outofplace_with_scratch(&mut self.tones, bins, &mut self.scratch);
        energy
    }

    /// Replaces `tones` by the spectrum that they had before dechirping.
    fn take_spectrum(&mut self, slope: Slope) {
        self.multiply(slope, -1.0);
        (self.fft).process_with_scratch(&mut self.tones, &mut self.scratch);
    }

    /// Dechirps `tones`, or with a `sense` of -1 undoes that.
    fn multiply(&mut self, slope: Slope, sense: f32) {
        let groups = self.tones.as_chunks_mut::<LANES>().0.iter_mut();
        for (tones, [re, im]) in groups.zip(&self.conjugates[slope as usize]) {
            for (lane, tone) in tones.iter_mut().enumerate() {
                *tone *= Complex32::new(re[lane], sense * im[lane]);
            }
        }
    }

    /// Fills `tones` from the window, and returns their energy.
    fn dechirp(&mut self, history: &History, window: &Window) -> f32 {
        let chips = self.chips() as f64;
        let oversampling = history.oversampling() as i64;
        let spacing = PHASES / oversampling;
        let reach = Filter::REACHES[window.filter as usize];
        let frequency = window.carrier / chips;
        let mixer = (frequency != 0.0).then(|| Mixer::new(-frequency));

        let mut energy = 0.0;
        let chirp = self.conjugates[window.slope as usize].chunks(SEGMENT / LANES);
        for (index, (out, chirp)) in self.tones.chunks_mut(SEGMENT).zip(chirp).enumerate() {
            let offset = (index * SEGMENT) as f64;
            let from_middle = (offset + out.len() as f64 / 2.0) / chips - 0.5;
            let start = window.grid + offset + window.delay + window.stretch * from_middle;
            let edge = (start * PHASES as f64).round() as i64 - reach * PHASES;
            let first = (edge + spacing - 1).div_euclid(spacing);

            let mut branches = [Branch::default(); 2];
            let samples = first..first + oversampling;
            for ((sample, branch), centred) in samples.zip(&mut branches).zip(&mut self.centred) {
                let Some(mut input) = history.read(sample, out.len() + LANES) else {
                    continue;
                };
                if let Some(mixer) = &mixer {
                    let time = sample as f64 / oversampling as f64 - window.grid - chips / 2.0;
                    let start = turn(-frequency * time);
                    let turns = (&lanes(|lane| mixer.lanes[lane] * start), mixer.step);
                    dispatch!(self.level, simd => kernels::rotate(simd, input, turns, centred));
                    input = centred.each_ref().map(Vec::as_slice);
                }
                *branch = match sample * spacing - edge {
                    // On the chips themselves the sinc has only its peak.
                    0 => Branch {
                        weights: &[1.0],
                        input: input.map(|part| &part[reach as usize..]),
                    },
                    phase => Branch {
                        weights: window.filter.weights(phase),
                        input,
                    },
                };
            }
            let count = branches
                .iter()
                .take_while(|b| !b.weights.is_empty())
                .count();
            let branches = &branches[..count];
            energy += dispatch!(self.level, simd => kernels::dechirp(simd, branches, chirp, out));
        }
        energy
    }
}

fn lanes(value: impl FnMut(usize) -> Complex32) -> StoredLanes {
    let values: [Complex32; LANES] = std::array::from_fn(value);
    [values.map(|value| value.re), values.map(|value| value.im)]
}

/// A complex exponential that starts at one.
struct Mixer {
    lanes: [Complex32; LANES],
    /// Leads from one set of lanes to the next.
    step: Complex32,
}

impl Mixer {
    /// `frequency` is in cycles a chip.
    fn new(frequency: f64) -> Self {
        let mut lanes = [Complex32::ONE; LANES];
        let mut factor = turn(frequency);
        for known in [1, 2, 4, 8] {
            for lane in 0..known {
                lanes[known + lane] = lanes[lane] * factor;
            }
            factor *= factor;
        }
        Self {
            lanes,
            step: turn(frequency * LANES as f64),
        }
    }
}
