//! Turns the timed frames of several channels into padded bursts of one stream. It has no clock:
//! times are seconds on the caller's.

use std::collections::VecDeque;

use tiot_blocks::air::Burst;
use tiot_blocks::{Complex32, Tuning};
use tiot_protocol::{Frame, Phy};

/// What all channels together may reach. It leaves room for pulses that overshoot.
const AMPLITUDE: f64 = 0.7;
/// How long before a burst is due its first samples are computed.
const PREPARATION: f64 = 1e-3;
/// A HackRF's driver fills each write up with zeros to a multiple of so many samples, so only the
/// last of a burst may have another length.
const BLOCK: usize = 256;
/// Packets that may wait for one channel.
const MAX_WAITING: usize = 64;

/// Frames that keep their distances, even if the first is late.
pub(crate) struct Packet {
    pub channel: usize,
    /// Each with its start, in order.
    pub frames: VecDeque<(f64, Frame)>,
    /// It is dropped rather than start more than this late.
    pub patience: f64,
}

/// How a stream is cut, in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// The silence at each end of a burst.
    pub padding: f64,
    /// The most that is computed at once.
    pub stretch: f64,
    /// How far the samples may run ahead of the air. More rides out a busy host; less lets a
    /// frame of another channel join a burst sooner.
    pub ahead: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Due {
    /// Nothing is waiting.
    Idle,
    /// Nothing is to be done before then.
    Wait(f64),
    /// Hand so many samples to the device, no earlier than `release`.
    Send {
        count: usize,
        release: f64,
        end_of_burst: bool,
    },
}

pub(crate) struct Composer {
    rate: f64,
    pace: Pace,
    channels: Vec<ChannelQueue>,
    burst: Option<OpenBurst>,
    /// When the last burst ends.
    free: f64,
}

struct ChannelQueue {
    tuning: Tuning,
    waiting: VecDeque<Packet>,
    /// The rest of the packet that has begun, at the times that it really gets.
    begun: VecDeque<(f64, Frame)>,
    /// When its next packet may start.
    free: f64,
    dropped: u64,
}

struct OpenBurst {
    origin: f64,
    position: u64,
    /// Their times count from `origin`.
    frames: Vec<Burst>,
    /// When the last frame so far ends.
    end: f64,
}

impl Composer {
    pub fn new(rate: f64, tunings: Vec<Tuning>, pace: Pace) -> Self {
        let channel = |tuning| ChannelQueue {
            tuning,
            waiting: VecDeque::new(),
            begun: VecDeque::new(),
            free: 0.0,
            dropped: 0,
        };
        Self {
            rate,
            pace,
            channels: tunings.into_iter().map(channel).collect(),
            burst: None,
            free: 0.0,
        }
    }

    pub fn queue(&mut self, packet: Packet) {
        let channel = &mut self.channels[packet.channel];
        if channel.waiting.len() == MAX_WAITING {
            channel.dropped += packet.frames.len() as u64;
        } else if !packet.frames.is_empty() {
            channel.waiting.push_back(packet);
        }
    }

    /// Forgets the frames that have not started. The burst under way still gets its end.
    pub fn cancel(&mut self) {
        for channel in &mut self.channels {
            channel.waiting.clear();
            channel.begun.clear();
        }
    }

    /// Each channel that has dropped frames since the last call, with their number.
    pub fn take_dropped(&mut self) -> impl Iterator<Item = (usize, u64)> {
        let counts = (self.channels.iter_mut()).map(|channel| std::mem::take(&mut channel.dropped));
        counts.enumerate().filter(|&(_, count)| count > 0)
    }

    /// Writes the next samples to `out`, which holds a [`BLOCK`] or more, if it is time for them.
    pub fn poll(&mut self, now: f64, out: &mut [Complex32]) -> Due {
        let Pace { padding, ahead, .. } = self.pace;
        let mut burst = match self.burst.take() {
            Some(burst) => burst,
            None => match self.open(now) {
                Ok(burst) => burst,
                Err(due) => return due,
            },
        };
        let head = burst.origin + burst.position as f64 / self.rate;
        if burst.position > 0 && head - ahead > now {
            self.burst = Some(burst);
            return Due::Wait(head - ahead);
        }
        let room = ((self.pace.stretch * self.rate) as usize).clamp(BLOCK, out.len());
        let room = room - room % BLOCK;
        // A frame that would leave no room for the padding of two bursts joins this one.
        let horizon = head + room as f64 / self.rate + 2.0 * padding;
        let (earliest, channels) = (head.max(burst.origin + padding), self.channels.len());
        for channel in &mut self.channels {
            while let Some(frame) = channel.next_frame(earliest, horizon) {
                burst.end = burst.end.max(frame.end());
                burst.frames.push(Burst {
                    start: frame.start - burst.origin,
                    amplitude: AMPLITUDE / channels as f64,
                    ..frame
                });
            }
        }
        if burst.position == 0 && burst.frames.is_empty() {
            return Due::Wait(now);
        }

        let length = ((burst.end + padding - burst.origin) * self.rate).ceil() as u64;
        let left = length.saturating_sub(burst.position).max(1);
        let out = &mut out[..left.min(room as u64) as usize];
        out.fill(Complex32::ZERO);
        for frame in &burst.frames {
            frame.add_to(out, burst.position, self.rate);
        }
        let due = Due::Send {
            count: out.len(),
            release: burst.origin,
            end_of_burst: left <= room as u64,
        };
        burst.position += out.len() as u64;
        let done = burst.position as f64 / self.rate;
        burst.frames.retain(|frame| frame.end() > done);
        self.free = burst.origin + done;
        self.burst = (left > room as u64).then_some(burst);
        due
    }

    fn open(&self, now: f64) -> Result<OpenBurst, Due> {
        let starts = self.channels.iter().filter_map(ChannelQueue::next_start);
        let first = starts.reduce(f64::min).ok_or(Due::Idle)?;
        let origin = (first - self.pace.padding).max(self.free).max(now);
        if origin - PREPARATION > now {
            return Err(Due::Wait(origin - PREPARATION));
        }
        Ok(OpenBurst {
            origin,
            position: 0,
            frames: Vec::new(),
            end: origin,
        })
    }
}

impl ChannelQueue {
    fn next_start(&self) -> Option<f64> {
        match self.begun.front() {
            Some(&(start, _)) => Some(start),
            None => Some(self.waiting.front()?.frames[0].0.max(self.free)),
        }
    }

    /// The next frame that starts before `horizon`, put off until `earliest` if need be.
    fn next_frame(&mut self, earliest: f64, horizon: f64) -> Option<Burst> {
        loop {
            let start = self.next_start().filter(|&start| start < horizon)?;
            let start = start.max(earliest);
            let Some((_, octets)) = self.begun.pop_front() else {
                let packet = self.waiting.pop_front()?;
                let late = start - packet.frames[0].0;
                // Rounding must not make a punctual packet late.
                if late > packet.patience + 1e-7 {
                    self.dropped += packet.frames.len() as u64;
                } else {
                    self.begun = packet.frames;
                    self.begun.iter_mut().for_each(|frame| frame.0 += late);
                }
                continue;
            };
            match self.tuning.modem.waveform(&octets) {
                Ok(waveform) => {
                    let frame = Burst {
                        carrier: self.tuning.offset,
                        ..Burst::new(waveform, start)
                    };
                    self.free = frame.end() + Phy::GUARD.seconds();
                    return Some(frame);
                }
                Err(_) => self.dropped += 1,
            }
        }
    }
}

#[cfg(test)]
mod tests;
