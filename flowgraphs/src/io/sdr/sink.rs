//! An SDR as a FutureSDR sink of bursts.

use futuresdr::runtime::dev::prelude::*;

use super::connection::Outlet;

const BURST_END: &str = "burst_end";

/// The tag for the last sample of a burst.
pub fn burst_end() -> Tag {
    Tag::String(BURST_END.into())
}

/// Transmits bursts as their samples come, so they can be of any length.
///
/// Stream input `input`: the bursts, each with [`burst_end`] on its last sample. While the device
/// is down they are discarded, to the end of the burst.
#[derive(Block)]
pub struct SdrSink {
    #[input]
    input: DefaultCpuReader<Complex32>,
    outlet: Outlet,
    discarding: bool,
}

impl SdrSink {
    /// A sink into the transmitting side of a connection.
    pub fn new(outlet: Outlet) -> Self {
        Self {
            input: DefaultCpuReader::default(),
            outlet,
            discarding: false,
        }
    }
}

impl Kernel for SdrSink {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let last = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        let ends = tags.iter().filter(|tag| {
            tag.index < samples.len() && matches!(&tag.tag, Tag::String(name) if name == BURST_END)
        });
        let end = ends.map(|tag| tag.index + 1).min();
        let (count, available) = (end.unwrap_or(samples.len()), samples.len());
        if count > 0 {
            let sent = !self.discarding && self.outlet.write(&samples[..count], end.is_some());
            self.discarding = !sent && end.is_none();
            self.input.consume(count);
        }
        io.call_again = count < available;
        io.finished = last && count == available;
        Ok(())
    }
}
