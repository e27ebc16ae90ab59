//! A [`Composer`] as a FutureSDR block, on the host's clock.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use futuresdr::runtime::dev::prelude::*;
use tiot_blocks::flow::{self, BurstTag};
use tiot_gateway::live::{Clock, Gauge};

use super::composer::{Composer, Due, Packet};
use super::connection::Switch;

/// How often an idle block looks at its switch.
const NAP: Duration = Duration::from_millis(100);

/// Stream output `output`: each burst when it is due, with [`BurstTag::End`] on its last sample.
///
/// It sleeps on the runtime's thread, which wakes it more punctually than a timer would.
#[derive(Block)]
pub(crate) struct Modulator {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    composer: Composer,
    packets: Receiver<Packet>,
    /// Each channel's, for the frames that come too late.
    gauges: Vec<Gauge>,
    clock: Clock,
    switch: Switch,
}

impl Modulator {
    pub fn new(
        composer: Composer,
        packets: Receiver<Packet>,
        gauges: Vec<Gauge>,
        clock: Clock,
        switch: Switch,
    ) -> Self {
        Self {
            output: flow::output(),
            composer,
            packets,
            gauges,
            clock,
            switch,
        }
    }

    fn until(&self, time: f64) -> Duration {
        Duration::try_from_secs_f64(time - self.clock.now().seconds()).unwrap_or_default()
    }

    fn await_packet(&mut self, time: Duration) {
        match self.packets.recv_timeout(time) {
            Ok(packet) => self.composer.queue(packet),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => thread::sleep(time),
        }
    }
}

impl Kernel for Modulator {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        // Sleeping now would keep the sink from the samples that it has yet to take.
        if self.output.slice().len() < self.output.max_items() {
            return Ok(());
        }
        (self.packets.try_iter()).for_each(|packet| self.composer.queue(packet));
        let stopped = self.switch.is_stopped();
        if stopped {
            self.composer.cancel();
        }
        let due = (self.composer).poll(self.clock.now().seconds(), self.output.slice());
        for (channel, count) in self.composer.take_dropped() {
            self.gauges[channel].update(|report| report.unsent += count);
        }
        match due {
            Due::Idle if stopped => io.finished = true,
            Due::Idle => self.await_packet(NAP),
            Due::Wait(time) => self.await_packet(self.until(time).min(NAP)),
            Due::Send {
                count,
                release,
                end_of_burst,
            } => {
                if end_of_burst {
                    let (_, mut tags) = self.output.slice_with_tags();
                    tags.add_tag(count - 1, BurstTag::End.tag());
                }
                thread::sleep(self.until(release));
                self.output.produce(count);
                return Ok(());
            }
        }
        io.call_again = true;
        Ok(())
    }
}
