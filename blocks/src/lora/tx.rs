//! The transmitter.

use super::Config;
use super::chirp::{DOWNCHIRPS, chirp_phase, sync_nibbles, sync_shift, turn};
use super::code::Code;
use super::packet::Body;
use crate::{Complex32, ConfigError, PayloadError, Waveform};

impl Config {
    /// The shifts of the chirps that follow the downchirps in the frame for `payload`.
    pub fn symbols(&self, payload: &[u8]) -> Result<Vec<u16>, PayloadError> {
        self.check()?;
        let sf = self.sf.ok_or_else(|| only_for_receiving("sf"))?;
        let length = payload.len();
        let (min, max) = self.implicit.map_or((1, 255), |n| (n.into(), n.into()));
        if !(min..=max).contains(&length) {
            return Err(PayloadError::Length { length, min, max });
        }

        let mut nibbles = Vec::new();
        if self.implicit.is_none() {
            nibbles.extend(self.header(length as u8).nibbles());
        }
        nibbles.extend(Body::new(payload, self.crc).nibbles());

        let opening = self.openings(sf)[0];
        let first = Code::first(sf, opening);
        let later = Code::later(sf, self.coding_rate, self.usual_ldro(sf));
        let (head, rest) = nibbles.split_at(first.rows().min(nibbles.len()));
        let rest = (rest.chunks(later.rows())).flat_map(|block| later.encode(block));
        let unshifted = std::iter::repeat_n(0, opening.chirps());
        Ok(unshifted.chain(first.encode(head)).chain(rest).collect())
    }
}

fn only_for_receiving(key: &'static str) -> ConfigError {
    let problem = "`any` is only for receiving: give a value".into();
    ConfigError { key, problem }
}

/// A frame's waveform. Every chirp ends on the phase that it began with.
pub struct Chirps {
    bandwidth: f64,
    chips: f64,
    /// A chip's share of a symbol.
    chip: f64,
    /// The shifts of the preamble and the sync word.
    lead: Vec<u16>,
    data: Vec<u16>,
    /// -1 if I and Q are swapped.
    sense: f64,
}

impl Chirps {
    pub fn new(config: &Config, payload: &[u8]) -> Result<Self, PayloadError> {
        let sf = config.sf.ok_or_else(|| only_for_receiving("sf"))?;
        let sync_word = config.sync_word.ok_or_else(|| only_for_receiving("sync"))?;
        let data = config.symbols(payload)?;
        let mut lead = vec![0; config.preamble.into()];
        lead.extend(sync_nibbles(sync_word).map(|nibble| sync_shift(nibble, 1 << sf) as u16));
        Ok(Self {
            bandwidth: config.bandwidth,
            chips: f64::from(1u32 << sf),
            chip: 1.0 / f64::from(1u32 << sf),
            lead,
            data,
            sense: if config.invert { -1.0 } else { 1.0 },
        })
    }

    /// The phase in cycles at `time` in symbols, if that is inside the frame.
    fn phase(&self, time: f64) -> Option<f64> {
        let split = |time: f64| (time as u32 as usize, time - f64::from(time as u32));
        let upchirp = |shifts: &[u16], (index, part): (usize, f64)| {
            let shift = f64::from(*shifts.get(index)?) * self.chip;
            let wrapped = part + shift - f64::from(part + shift >= 1.0);
            Some(chirp_phase(self.chips, wrapped) - chirp_phase(self.chips, shift))
        };
        let after_lead = time - self.lead.len() as f64;
        if time < 0.0 {
            None
        } else if after_lead < 0.0 {
            upchirp(&self.lead, split(time))
        } else if after_lead < DOWNCHIRPS {
            Some(-chirp_phase(self.chips, split(after_lead).1))
        } else {
            upchirp(&self.data, split(after_lead - DOWNCHIRPS))
        }
    }
}

impl Waveform for Chirps {
    fn duration(&self) -> f64 {
        ((self.lead.len() + self.data.len()) as f64 + DOWNCHIRPS) * self.chips / self.bandwidth
    }

    fn fill(&self, start: f64, step: f64, out: &mut [Complex32]) {
        let baud = self.bandwidth / self.chips;
        for (index, sample) in out.iter_mut().enumerate() {
            let phase = self.phase((start + index as f64 * step) * baud);
            *sample = phase.map_or(Complex32::ZERO, |cycles| turn(self.sense * cycles));
        }
    }
}
