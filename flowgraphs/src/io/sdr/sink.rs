//! An SDR as a FutureSDR sink of bursts.

use futuresdr::runtime::dev::prelude::*;
use tiot_blocks::flow::BurstTag;

use super::connection::Outlet;

/// Transmits bursts as their samples come, so they can be of any length.
///
/// Stream input `input`: the bursts, each with either [`BurstTag`]. While the device
/// is down they are discarded, to the end of the burst.
#[derive(Block)]
pub struct SdrSink {
    #[input]
    input: DefaultCpuReader<Complex32>,
    outlet: Outlet,
    discarding: bool,
    /// What is left of a burst whose length was given.
    left: Option<usize>,
}

impl SdrSink {
    /// A sink into the transmitting side of a connection.
    pub fn new(outlet: Outlet) -> Self {
        Self {
            input: DefaultCpuReader::default(),
            outlet,
            discarding: false,
            left: None,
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
        let end = burst_end(tags, self.left);
        let (pending, end) = (end, end.filter(|&end| end <= samples.len()));
        let (count, available) = (end.unwrap_or(samples.len()), samples.len());
        if count > 0 {
            let sent = !self.discarding && self.outlet.write(&samples[..count], end.is_some());
            self.discarding = !sent && end.is_none();
            self.left = pending.map(|end| end - count).filter(|&left| left > 0);
            self.input.consume(count);
        }
        io.call_again = count < available;
        io.finished = last && count == available;
        Ok(())
    }
}

/// The index after the first burst's last sample, if that is known yet.
fn burst_end(tags: &[ItemTag], left: Option<usize>) -> Option<usize> {
    let end = |tag: &ItemTag| match BurstTag::from_tag(&tag.tag)? {
        BurstTag::Start(length) => Some(tag.index.saturating_add(length.max(1))),
        _ => Some(tag.index + 1),
    };
    tags.iter().filter_map(end).chain(left).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_tag_ends_a_burst() {
        let at = |index, tag: BurstTag| ItemTag {
            index,
            tag: tag.tag(),
        };
        assert_eq!(burst_end(&[], None), None);
        assert_eq!(burst_end(&[at(9, BurstTag::End)], None), Some(10));
        assert_eq!(
            burst_end(&[at(0, BurstTag::Start(10)), at(9, BurstTag::End)], None),
            Some(10)
        );
        assert_eq!(burst_end(&[at(4, BurstTag::Start(10))], Some(4)), Some(4));
    }
}
