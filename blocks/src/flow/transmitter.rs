//! A modem's transmitter as a block.

use std::collections::VecDeque;

use futuresdr::runtime::dev::prelude::*;

use super::stream::BurstTag;
use crate::air::Burst;
use crate::{Modem, PayloadError, Tuning, TuningError};

/// Payloads that may wait to be sent by message.
const MAX_QUEUE: usize = 1024;

/// Turns payloads into bursts.
///
/// Message input `payloads`: a blob for each frame, then `Finished`. It answers `InvalidValue`
/// if the PHY cannot carry the blob or too many are waiting.
/// Stream output `output`: the bursts, each with both its [`BurstTag`]s.
#[derive(Block)]
#[message_inputs(payloads)]
pub struct TransmitterBlock {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    tuning: Tuning,
    rate: f64,
    amplitude: f64,
    padding: f64,
    queue: VecDeque<Burst>,
    /// Samples sent of the first burst in the queue.
    sent: u64,
    closed: bool,
}

impl TransmitterBlock {
    /// One PHY's bursts, at the centre of a stream of `rate` samples a second.
    pub fn for_modem(modem: impl Modem + 'static, rate: f64) -> Result<Self, TuningError> {
        Self::new(Tuning::new(modem, 0.0), rate)
    }

    /// Bursts of unit power at `rate` samples a second.
    pub fn new(tuning: Tuning, rate: f64) -> Result<Self, TuningError> {
        tuning.check(rate)?;
        Ok(Self {
            output: super::stream::output(),
            tuning,
            rate,
            amplitude: 1.0,
            padding: 0.0,
            queue: VecDeque::new(),
            sent: 0,
            closed: false,
        })
    }

    /// Scales the bursts.
    #[must_use]
    pub fn amplitude(self, amplitude: f64) -> Self {
        Self { amplitude, ..self }
    }

    /// Puts this many seconds of silence before and after each burst.
    #[must_use]
    pub fn padding(self, seconds: f64) -> Self {
        let padding = (seconds * self.rate).round() / self.rate;
        Self { padding, ..self }
    }

    /// Queues a frame, and returns the number of samples that it will take.
    pub fn send(&mut self, payload: &[u8]) -> Result<u64, PayloadError> {
        let burst = Burst {
            amplitude: self.amplitude,
            carrier: self.tuning.offset,
            ..Burst::new(self.tuning.modem.waveform(payload)?, self.padding)
        };
        let length = self.length(&burst);
        self.queue.push_back(burst);
        Ok(length)
    }

    /// Ends the stream after the frames queued so far.
    pub fn close(&mut self) {
        self.closed = true;
    }

    fn length(&self, burst: &Burst) -> u64 {
        // Rounding must not add a sample to a burst of a whole number of them.
        ((burst.end() + self.padding) * self.rate - 1e-6).ceil() as u64
    }

    async fn payloads(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        let accepted = match message {
            Pmt::Blob(payload) => self.queue.len() < MAX_QUEUE && self.send(&payload).is_ok(),
            Pmt::Finished => {
                self.close();
                true
            }
            _ => false,
        };
        Ok(if accepted { Pmt::Ok } else { Pmt::InvalidValue })
    }
}

impl Kernel for TransmitterBlock {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let Some(burst) = self.queue.front() else {
            io.finished = self.closed;
            return Ok(());
        };
        let length = self.length(burst);
        let (space, mut tags) = self.output.slice_with_tags();
        if space.is_empty() {
            return Ok(());
        }
        if self.sent == 0 {
            tags.add_tag(0, BurstTag::Start(length as usize).tag());
        }
        let count = (length - self.sent).min(space.len() as u64) as usize;
        if count > 0 && self.sent + count as u64 == length {
            tags.add_tag(count - 1, BurstTag::End.tag());
        }
        space[..count].fill(Complex32::ZERO);
        burst.add_to(&mut space[..count], self.sent, self.rate);
        self.output.produce(count);
        self.sent += count as u64;
        if self.sent == length {
            self.queue.pop_front();
            self.sent = 0;
        }
        io.call_again = true;
        Ok(())
    }
}
