//! The streaming receiver: it alternates between looking for a sync word and reading a frame.

use fearless_simd::Level;

use super::detector::{Detector, LOOK_BACK, Peak};
use super::fit::{Residual, Shape};
use super::lock::{Lock, Prior};
use super::reader::Transcript;
use super::reception::{Halt, Reading, Reception};
use super::window::Window;
use super::{Framing, Modulation, SyncWords, WORD};
use crate::{Complex32, Crc, Demodulator, Frame, Rejection, Rejections};

/// The most samples taken in at once, which keeps the window within the cache.
const PIECE: usize = 2048;

/// Symbols of silence that flush the detector at the end of the stream.
const FLUSH: usize = 2 * WORD;

/// A GFSK receiver that works at `SPS` samples a symbol, 2 or 4.
pub struct Receiver<F: Framing, const SPS: usize> {
    framing: F,
    sync_words: SyncWords,
    baud: f64,
    prior: Prior,
    /// The samples over which a symbol turns the phase by about a quarter circle.
    lag: usize,
    window: Window,
    detector: Detector<SPS>,
    reception: Option<Reception<F, SPS>>,
    transcript: Transcript,
    /// Where the last good frame ended.
    clear_from: f64,
    /// Where the stream ended, once it has.
    stream_end: Option<u64>,
    rejections: Rejections,
}

impl<F: Framing, const SPS: usize> Receiver<F, SPS> {
    /// The samples kept before a sync word: its longest preamble, and what the search reads.
    /// As many zeros precede the stream.
    const HISTORY: u64 = ((8 * F::MAX_PREAMBLE + LOOK_BACK + WORD / 2) * SPS) as u64;

    /// A receiver for the channel of `modulation`, cut from a stream at `input_rate`.
    pub fn new(modulation: Modulation, framing: F, input_rate: f64) -> Self {
        let channel = modulation.channel(SPS);
        let noise_width = if input_rate == channel.rate {
            // Such a stream is not filtered.
            input_rate
        } else {
            // Half the power is gone a little before the middle of the filter's skirt.
            input_rate.min(1.2 * channel.passband + 0.8 * channel.stopband)
        };
        let lag = ((SPS as f64 / (2.0 * modulation.index)).round() as usize).clamp(1, SPS);
        let sync_words = framing.sync_words();
        let aliased = input_rate < 1.25 * modulation.baud;
        let mut detector = Detector::new(&sync_words, lag, aliased);
        detector.skip_to(Self::HISTORY - (WORD / 2 * SPS) as u64);
        Self {
            framing,
            sync_words,
            baud: modulation.baud,
            prior: Prior {
                index: modulation.index as f32,
                carrier: (modulation.carrier_error / modulation.baud) as f32,
                noise_width: (noise_width / modulation.baud) as f32,
            },
            lag,
            window: Window::new(Level::new(), Self::HISTORY as usize),
            detector,
            reception: None,
            transcript: Transcript::default(),
            clear_from: 0.0,
            stream_end: None,
            rejections: Rejections::default(),
        }
    }

    /// Works through the window as far as it goes.
    fn run(&mut self, frames: &mut Vec<Frame>) {
        loop {
            if let Some(reception) = &mut self.reception {
                let lock = reception.lock;
                let mut verdict =
                    reception.advance(&self.window, &mut self.framing, &mut self.transcript);
                if self.stream_end.is_some() && matches!(verdict, Err(Halt::Waiting)) {
                    verdict = reception.abandon();
                }
                match verdict {
                    Ok(reading) => frames.extend(self.report(&lock, reading)),
                    Err(Halt::Waiting) => return,
                    Err(Halt::NoFrame) => {}
                    Err(Halt::Rejected(reason)) => self.rejections.count(reason),
                }
                self.reception = None;
            }
            // Unless the frame was good, the search goes on from its sync word, not from its end.
            let Some(peak) = self.detector.next_peak(&self.window) else {
                return;
            };
            let word = self.sync_words.word(peak.sync);
            if let Some(lock) = self.acquire(&peak, word) {
                self.transcript.symbols.clear();
                self.reception = Some(Reception::new(lock, peak.sync, word, self.lag));
            }
        }
    }

    /// Locks on to `word`. A strong burst makes a radio's gain control step just as it passes.
    fn acquire(&mut self, peak: &Peak, word: u32) -> Option<Lock<SPS>> {
        let lock = Lock::acquire(&self.window, self.prior, peak, word);
        let suspect = peak.distinct && !lock.is_some_and(|lock| lock.is_strong());
        // The detector has already passed these samples, however the stream was cut.
        let (first, count) = (peak.time as u64 - SPS as u64, (WORD + 8) * SPS);
        if suspect && self.window.undo_gain_step(first, count) {
            return Lock::acquire(&self.window, self.prior, peak, word);
        }
        lock
    }

    /// Accounts for a frame that was read from `lock` on.
    fn report(&mut self, lock: &Lock<SPS>, reading: Reading<SPS>) -> Option<Frame> {
        let Reading { packet, end, .. } = reading;
        let start = self.preamble_start(lock);
        let stream_end = self.stream_end.unwrap_or(u64::MAX);
        let crc = if packet.syndrome == 0 {
            self.clear_from = end;
            self.detector.skip_to(end as u64 - 2 * SPS as u64);
            Crc::Ok
        } else if end - SPS as f64 > stream_end as f64 {
            self.rejections.count(Rejection::Truncated);
            return None;
        } else {
            self.rejections.count(Rejection::BadCrc);
            Crc::Failed
        };
        let position = |time: f64| {
            ((time + 0.5) as u64)
                .min(stream_end)
                .saturating_sub(Self::HISTORY)
        };
        Some(Frame {
            sample: position(start),
            end: position(end),
            payload: packet.payload,
            checksum: packet.checksum,
            crc,
            mended: reading.mended && crc == Crc::Ok,
            snr_db: 10.0 * reading.lock.true_snr().log10(),
            level_dbfs: 10.0 * reading.lock.signal_power().log10(),
            cfo_hz: reading.lock.mean_carrier() * self.baud as f32,
            details: packet.details,
        })
    }

    /// Follows the preamble back from the sync word, to the octet where it most likely began.
    fn preamble_start(&self, lock: &Lock<SPS>) -> f64 {
        const ALTERNATING: u32 = 0x5555_5555;
        /// The whole octets in a block.
        const OCTETS: usize = 3;
        let back = |octets: usize| lock.shape.time - (8 * octets * SPS) as f64;
        let (fewest, most) = self.framing.preamble().into_inner();
        let (mut octets, mut best) = (fewest, fewest);
        // Each octet counts for or against by how far its level lies from about half the word's.
        let mut shortfall = 0.0;
        while octets < most && shortfall < 0.25 {
            let shape = Shape {
                time: back(octets + OCTETS),
                ..lock.shape
            };
            let Some(block) = Residual::<SPS>::new(&self.window, &shape, ALTERNATING) else {
                break;
            };
            for i in (0..OCTETS).rev() {
                octets += 1;
                let level = (block.gain_over(8 * i, 8).norm_sqr() / lock.gain.norm_sqr()).sqrt();
                let is_free = back(octets) > self.clear_from - (4 * SPS) as f64;
                shortfall += if is_free { 0.55 - level.min(1.0) } else { 1.0 };
                if shortfall < 0.0 {
                    (best, shortfall) = (octets, 0.0);
                }
            }
        }
        back(best.min(most)) - SPS as f64 / 2.0
    }

    /// The earliest sample that a frame yet to be reported may need.
    fn oldest_needed(&self) -> u64 {
        let sync = self
            .reception
            .as_ref()
            .map(|reception| reception.lock.shape.time as u64);
        sync.unwrap_or(u64::MAX)
            .min(self.detector.position())
            .saturating_sub(Self::HISTORY)
    }
}

impl<F: Framing, const SPS: usize> Demodulator for Receiver<F, SPS> {
    fn push(&mut self, samples: &[Complex32], frames: &mut Vec<Frame>) {
        for piece in samples.chunks(PIECE) {
            self.window.release(self.oldest_needed());
            self.window.extend(piece);
            self.run(frames);
        }
    }

    fn finish(&mut self, frames: &mut Vec<Frame>) {
        self.stream_end.get_or_insert(self.window.end());
        self.window.extend(&vec![Complex32::ZERO; FLUSH * SPS]);
        self.run(frames);
    }

    fn horizon(&self) -> u64 {
        let after_last = (self.clear_from as u64).saturating_sub((WORD * SPS) as u64);
        self.oldest_needed()
            .max(after_last)
            .saturating_sub(Self::HISTORY)
    }

    fn rejections(&self) -> &Rejections {
        &self.rejections
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::air::{Noise, noise_power};
    use crate::{Modem, ble, sun_fsk};

    /// The payloads of the good frames when one is sent in noise, with the given instructions.
    fn receive<F: Framing, const SPS: usize>(
        mut receiver: Receiver<F, SPS>,
        level: Level,
        burst: &[Complex32],
        snr_db: f64,
    ) -> Vec<Vec<u8>> {
        let mut samples = [&[Complex32::ZERO; 3000], burst].concat();
        Noise::new(1, noise_power(snr_db, 1.0, SPS as f64)).add_to(&mut samples);
        receiver.window.level = level;
        let mut frames = Vec::new();
        receiver.push(&samples, &mut frames);
        receiver.finish(&mut frames);
        let good = frames.into_iter().filter(|frame| frame.crc == Crc::Ok);
        good.map(|frame| frame.payload).collect()
    }

    #[test]
    fn every_instruction_set_receives_weak_and_strong_frames() {
        let payload = [0x42, 6, 1, 2, 3, 5, 8, 13];
        let (ble, sun) = (ble::Config::default(), sun_fsk::Config::default());
        let ble_burst = ble.waveform(&payload).unwrap().sampled(2e6);
        let sun_burst = sun.waveform(&payload).unwrap().sampled(200e3);
        for level in [Level::new(), Level::fallback()] {
            for snr_db in [10.0, 30.0] {
                assert_eq!(
                    receive(
                        ble.receiver(ble::Rate::Le1M, 2e6).unwrap(),
                        level,
                        &ble_burst,
                        snr_db
                    ),
                    [payload]
                );
                assert_eq!(
                    receive(sun.receiver(200e3).unwrap(), level, &sun_burst, snr_db),
                    [payload]
                );
            }
        }
    }
}
