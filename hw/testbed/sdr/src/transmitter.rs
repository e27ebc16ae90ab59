//! What an SDR has been given to transmit: its place on the air, and the frames in it.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use tiot_blocks::air::Noise;
use tiot_blocks::{Complex32, Crc, Received, Receiver, Tuning};
use tiot_gateway::site::RadioId;
use tiot_protocol::Instant;

use crate::channel::Channel;
use crate::wire::{Message, Tuned};
use crate::{AirFrame, Origin, Tally};

/// Seconds of samples that are demodulated at once.
const PIECE: f64 = 0.5e-3;
/// The noise at the nodes. Without any, what leaks through a channel's filter would be decoded.
const NOISE: f64 = 1e-4;
/// How strongly one SDR's antenna reaches each receiver.
const COUPLING: f32 = 0.5;

pub(crate) struct Transmitter {
    pub tuned: Tuned,
    /// In order. Positions are the air's time, times the rate.
    pieces: VecDeque<Piece>,
    /// How many of them have been demodulated.
    decoded: usize,
    /// The position after the last sample that it was given.
    end: u64,
    in_burst: bool,
    /// The nodes' receiver. It hears the bursts, and of each silence only `tail` samples.
    receiver: Option<Receiver>,
    radios: Vec<RadioId>,
    noise: Noise,
    /// As long as a demodulator can keep a frame.
    tail: u64,
}

struct Piece {
    start: u64,
    samples: Vec<Complex32>,
    /// The silence that the nodes' receiver gets before it, for an underflow, and after it.
    silence: [u64; 2],
}

impl Transmitter {
    pub fn new(tuned: Tuned, channels: &[Channel]) -> Self {
        let (mut radios, mut tunings, mut tail) = (Vec::new(), Vec::new(), 0.0_f64);
        for (id, channel) in (0..).map(RadioId).zip(channels) {
            let tuning = Tuning {
                modem: channel.modem.clone(),
                offset: channel.frequency - tuned.center,
            };
            if tuning.check(tuned.rate).is_ok() {
                radios.push(id);
                tunings.push(tuning);
                tail = tail.max(channel.phy.airtime(1).seconds() / 8.0 + 0.2e-3);
            }
        }
        Self {
            tuned,
            pieces: VecDeque::new(),
            decoded: 0,
            end: 0,
            in_burst: false,
            receiver: (Receiver::new(tuned.rate, &tunings).ok()).filter(|_| !tunings.is_empty()),
            radios,
            noise: Noise::new(1, NOISE),
            tail: (tail * tuned.rate) as u64,
        }
    }

    /// Queues samples behind those before them, but no earlier than `time`.
    pub fn take(&mut self, message: Message, time: f64, tally: &mut Tally) {
        if message.samples.is_empty() {
            return;
        }
        let idle = ((time * self.tuned.rate).ceil() as u64).saturating_sub(self.end);
        let mut underflow = if self.in_burst { idle } else { 0 };
        tally.underflows += u64::from(underflow > 0);
        tally.bursts += u64::from(!self.in_burst);
        tally.ended += u64::from(message.mark);
        let values = bytemuck::cast_slice::<_, f32>(&message.samples);
        tally.peak = values.iter().fold(tally.peak, |peak, x| peak.max(x.abs()));
        (self.end, self.in_burst) = (self.end + idle, !message.mark);
        for samples in message.samples.chunks((PIECE * self.tuned.rate) as usize) {
            self.pieces.push_back(Piece {
                start: self.end,
                samples: samples.to_vec(),
                silence: [std::mem::take(&mut underflow).min(self.tail), 0],
            });
            self.end += samples.len() as u64;
        }
        if let Some(last) = self.pieces.back_mut().filter(|_| message.mark) {
            last.silence[1] = self.tail;
        }
    }

    /// Demodulates far enough ahead to find all the frames that end by `time`.
    pub fn decode(&mut self, time: f64, frames: &mut Vec<AirFrame>) {
        let (rate, mut found) = (self.tuned.rate, Vec::new());
        let horizon = (time * rate) as u64 + self.tail;
        while let Some(piece) = self
            .pieces
            .get(self.decoded)
            .filter(|it| it.start < horizon)
        {
            self.decoded += 1;
            let Some(receiver) = &mut self.receiver else {
                continue;
            };
            let [before, after] = piece.silence.map(|count| count as usize);
            let mut samples = vec![Complex32::ZERO; before + piece.samples.len() + after];
            samples[before..][..piece.samples.len()].copy_from_slice(&piece.samples);
            self.noise.add_to(&mut samples);
            let shift = piece.start as f64 - (receiver.position() + before as u64) as f64;
            receiver.push(&samples, &mut found);
            let time = |position| Instant(((position as f64 + shift) / rate * 1e6) as u64);
            for Received { tuning, frame } in found.drain(..) {
                frames.extend((frame.crc != Crc::Failed).then(|| AirFrame {
                    radio: self.radios[tuning],
                    origin: Origin::Sdr,
                    time: time(frame.sample)..time(frame.end),
                    octets: frame.payload,
                }));
            }
        }
    }

    /// Whether it is on the air at `time`, in a stream that holds `radio`.
    pub fn occupies(&self, radio: RadioId, time: f64) -> bool {
        let position = (time * self.tuned.rate) as u64;
        let covers = |piece: &Piece| (piece.start..piece.end()).contains(&position);
        self.radios.contains(&radio) && self.pieces.iter().any(covers)
    }

    /// Adds its signal to a receiver's `samples`, which begin at position `first` of its stream.
    /// Between rates it interpolates linearly, which is good enough for signals this far inside.
    pub fn add_to(&self, samples: &mut [Complex32], first: u64, rx: Tuned) {
        let (carrier, ratio) = (self.tuned.center - rx.center, self.tuned.rate / rx.rate);
        if carrier.abs() > (self.tuned.rate + rx.rate) / 2.0 {
            return;
        }
        let index =
            |position: u64| (position as f64 / ratio - first as f64).ceil().max(0.0) as usize;
        let turn = Complex32::cis((TAU * carrier / rx.rate) as f32);
        for (number, piece) in self.pieces.iter().enumerate() {
            let (from, to) = (index(piece.start), index(piece.end()).min(samples.len()));
            if from >= samples.len() {
                break;
            }
            let next = self
                .pieces
                .get(number + 1)
                .filter(|it| it.start == piece.end());
            let beyond = next.map_or(Complex32::ZERO, |next| next.samples[0]);
            let value = |at: usize| piece.samples.get(at).copied().unwrap_or(beyond);
            let position = (first + from as u64) as f64;
            let phase = (carrier / rx.rate * position).fract() * TAU;
            let mut phasor = Complex32::from_polar(COUPLING, phase as f32);
            let mut place = position * ratio - piece.start as f64;
            for sample in &mut samples[from..to.max(from)] {
                let (whole, part) = (place as usize, (place - (place as usize) as f64) as f32);
                *sample += (value(whole) * (1.0 - part) + value(whole + 1) * part) * phasor;
                (place, phasor) = (place + ratio, phasor * turn);
            }
        }
    }

    /// Forgets what has left the antenna by `time`.
    pub fn forget(&mut self, time: f64) {
        let position = (time * self.tuned.rate) as u64;
        while self.decoded > 0 && self.pieces[0].end() < position {
            self.pieces.pop_front();
            self.decoded -= 1;
        }
    }
}

impl Piece {
    fn end(&self) -> u64 {
        self.start + self.samples.len() as u64
    }
}
