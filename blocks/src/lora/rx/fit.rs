//! Tests a guess at the downchirps by running a tracker through the known symbols around it.

use fearless_simd::dispatch;

use super::dechirp::{Slope, View};
use super::kernels;
use super::preamble::Preamble;
use super::symbol::Symbol;
use super::tracker::Tracker;
use crate::lora::Config;
use crate::lora::chirp::{DOWNCHIRPS, sync_nibbles, sync_shift};

/// The most preamble symbols that a tracker is trained on.
pub const TRAINING: i64 = 8;
/// Those that will do for a strong signal.
const SHORT_TRAINING: i64 = 3;
/// The log-odds for the configured sync word against any other nibble.
const SYNC_PRIOR: f32 = 8.0;
/// The log-likelihood ratio that sync word and downchirps must reach against noise.
const THRESHOLD: f32 = 10.0;
/// A tone this far above the noise may have slipped by a bin, rather than be noise.
const CLEAR_SNR: f32 = 18.0;
/// The symbols by which a weak preamble's length may be misjudged.
pub const LENGTH_TOLERANCE: i64 = 4;

/// A frame whose data is about to begin.
#[derive(Clone)]
pub struct Lock {
    /// Ready for the first data symbol.
    pub tracker: Tracker,
    /// The chip at which the preamble began.
    pub start: f64,
    pub sync_word: u8,
    /// The noise power in a bin, without what leaks from the signal.
    pub noise: f32,
    /// The same just before the preamble, if that was measured.
    pub quiet: Option<f32>,
    /// Whether the cheap paths will do.
    pub strong: bool,
    /// Whether sync word and downchirps are each too clear to be scraps of another frame.
    pub distinct: bool,
}

/// How a guess fared.
pub struct Fit {
    /// Ranks the guesses for one preamble.
    pub score: f32,
    /// Missing if noise could have fared as well.
    pub lock: Option<Lock>,
}

impl Fit {
    /// Takes the downchirps to begin at the symbol numbered `downchirps`, and the carrier to be
    /// `offset` bins above where the preamble showed it.
    pub fn new(
        view: &mut View,
        config: &Config,
        preamble: &Preamble,
        (downchirps, offset): (i64, f64),
        symbol: &mut Symbol,
    ) -> Self {
        let length = downchirps - 2;
        let training = if preamble.strong {
            SHORT_TRAINING
        } else {
            TRAINING
        };
        let from = (preamble.length - training).min(length).max(0);
        let mut run = Run {
            tracker: (preamble.at_end).restarted((from - preamble.length) as f64, offset),
            amplitude: preamble.at_end.amplitude(),
            score: 0.0,
            noise: 0.0,
        };

        for _ in from..length {
            run.tracker.observe(view, Slope::Up, symbol);
            run.accept(view, symbol, 0, 0.0);
        }
        let (mut sync_word, mut sync) = (0, 0.0);
        for index in 0..2 {
            run.tracker.observe(view, Slope::Up, symbol);
            symbol.allow_for_fade();
            let expected = config.sync_word.map(|word| sync_nibbles(word)[index]);
            let (nibble, shift, surprise) = read_sync(symbol, expected);
            sync_word = sync_word << 4 | nibble;
            sync += run.accept(view, symbol, shift, surprise);
        }
        let mut down = 0.0;
        for _ in 0..2 {
            run.tracker.observe(view, Slope::Down, symbol);
            symbol.allow_for_fade();
            down += run.accept(view, symbol, 0, 0.0);
        }
        run.tracker.advance(DOWNCHIRPS - 2.0);

        let chirps = true_length(config, preamble, length) as f64 + 2.0 + DOWNCHIRPS;
        let lock = Lock {
            start: run.tracker.time() - chirps * run.tracker.period(),
            tracker: run.tracker,
            sync_word,
            noise: run.noise / (downchirps + 2 - from) as f32,
            quiet: preamble.quiet,
            strong: preamble.strong,
            distinct: sync > 0.0 && down > THRESHOLD,
        };
        let found = sync + down > THRESHOLD && sync > -THRESHOLD && down > 0.0;
        Self {
            score: run.score.max(f32::MIN),
            lock: found.then_some(lock),
        }
    }
}

/// A tracker on its way through the known symbols.
struct Run {
    tracker: Tracker,
    /// The preamble's amplitude, which is the same for all guesses.
    amplitude: f32,
    /// The sum of how far each symbol exceeded half of that.
    score: f32,
    /// The sum of each symbol's noise power.
    noise: f32,
}

impl Run {
    /// Takes the symbol just observed to have `shift`, against which stood the log-odds
    /// `surprise`. Returns the log-likelihood ratio of that against noise.
    fn accept(&mut self, view: &View, symbol: &Symbol, shift: usize, surprise: f32) -> f32 {
        let height = (symbol.meter()(symbol.bins[shift]) - surprise) / symbol.gain();
        let excess = height - self.amplitude / 2.0;
        // A symbol that has faded but is clear never counts against a guess.
        let clear = (shift == symbol.peak && symbol.is_certain()) || symbol.slip(shift).is_some();
        self.score += if clear {
            excess.max(0.1 * height)
        } else {
            excess
        };
        self.noise += far_power(view, symbol, shift);
        self.tracker.learn(symbol, shift, 1.0);
        self.tracker.advance(1.0);
        symbol.evidence(shift) - surprise
    }
}

/// The chirps in a preamble of which `seen` were seen. The setting is trusted where the start
/// was too faint to place, or lies before the stream.
fn true_length(config: &Config, preamble: &Preamble, seen: i64) -> i64 {
    let configured = i64::from(config.preamble);
    if preamble.start <= preamble.at_end.period() {
        seen.max(configured)
    } else if !preamble.strong && (seen - configured).abs() <= LENGTH_TOLERANCE {
        configured
    } else {
        seen
    }
}

/// The nibble and the shift of a sync symbol, and the log-odds that stood against it beforehand.
fn read_sync(symbol: &Symbol, expected: Option<u8>) -> (u8, usize, f32) {
    let may_slip = symbol.slow && symbol.snr(symbol.peak) > CLEAR_SNR;
    let (likelihood, chips) = (symbol.likelihoods(may_slip), symbol.bins.len());
    let surprise = |nibble| match expected {
        None => 16f32.ln(),
        Some(expected) if expected == nibble => 0.0,
        Some(_) => SYNC_PRIOR,
    };
    let of_radios = (0..16).map(|nibble| (nibble, sync_shift(nibble, chips)));
    // Software transmitters often take the nibbles as unsigned.
    let of_software = (8..16).map(|nibble| (nibble, 8 * usize::from(nibble) % chips));
    let posterior = |&(nibble, shift): &(u8, usize)| likelihood(shift) - surprise(nibble);
    // Below SF7 several nibbles share a shift. Going backwards makes the lowest win.
    let candidates = of_radios.chain(of_software).rev();
    let best = candidates.max_by(|a, b| posterior(a).total_cmp(&posterior(b)));
    let (nibble, shift) = best.unwrap_or_default();
    (nibble, shift, surprise(nibble))
}

/// The mean power of a quarter of the bins, far from `shift`.
fn far_power(view: &View, symbol: &Symbol, shift: usize) -> f32 {
    let chips = symbol.bins.len();
    let start = ((shift + 3 * chips / 8) % chips).min(3 * chips / 4);
    let far = &symbol.bins[start..start + chips / 4];
    let energy = match far.len() < kernels::LANES {
        true => far.iter().map(|bin| bin.norm_sqr()).sum(),
        false => dispatch!(view.level(), simd => kernels::energy(simd, far)),
    };
    energy / far.len() as f32
}
