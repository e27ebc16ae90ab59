//! Spreads a stream's channels over several receivers, so that each can have a core.

use std::ops::Range;

use futuresdr::runtime::dev::prelude::*;

use super::message::Report;
use super::receiver::ReceiverBlock;
use crate::{Receiver, Rejections, Tuning, TuningError};

/// A receiver also listens to this many channels beyond each end of its share, since it knows the
/// ghost of a frame by its twin there.
const GUARDS: usize = 1;

/// Makes one receiver's reports of those of several, each with a share of a stream's channels.
///
/// Message input `reports`: those of the receivers that came with it.
/// Message output `reports`: a [`Report`] for each of those, with the frames numbered as the
/// tunings were, and the position and horizon of the slowest.
#[derive(Block)]
#[message_inputs(reports)]
#[message_outputs(reports)]
#[null_kernel]
pub struct MergerBlock {
    shares: Vec<Share>,
    /// Receivers that have not finished.
    running: usize,
}

struct Share {
    /// The indices of the receiver's tunings among all.
    tunings: Vec<usize>,
    /// Those of them that are not guards.
    own: Range<usize>,
    position: u64,
    horizon: u64,
}

impl MergerBlock {
    /// Up to `count` receivers for a stream at `rate`, each for neighbouring channels, and their
    /// merger. When the stream's centre changes, `offsets` gives each tuning's new offset.
    pub fn with_receivers(
        count: usize,
        rate: f64,
        tunings: &[Tuning],
        offsets: impl Fn(f64) -> Vec<f64> + Clone + Send + 'static,
    ) -> Result<(Self, Vec<ReceiverBlock>), TuningError> {
        let mut order = Vec::from_iter(0..tunings.len());
        order.sort_by(|&a, &b| tunings[a].offset.total_cmp(&tunings[b].offset));
        let count = count.min(tunings.len()).max(1);
        let (mut shares, mut receivers) = (Vec::new(), Vec::new());
        for share in 0..count {
            let [start, end] = [share, share + 1].map(|edge| edge * order.len() / count);
            let first = start.saturating_sub(GUARDS);
            let indices = order[first..order.len().min(end + GUARDS)].to_vec();
            let own: Vec<_> = indices
                .iter()
                .map(|&index| tunings[index].clone())
                .collect();
            let (offsets, picked) = (offsets.clone(), indices.clone());
            let receiver =
                ReceiverBlock::from(Receiver::new(rate, &own)?).retuning(move |center| {
                    let all = offsets(center);
                    picked
                        .iter()
                        .map_while(|&index| all.get(index).copied())
                        .collect()
                });
            receivers.push(receiver.with_share(share));
            shares.push(Share {
                tunings: indices,
                own: start - first..end - first,
                position: 0,
                horizon: 0,
            });
        }
        let running = count;
        Ok((Self { shares, running }, receivers))
    }

    /// For each tuning, the bursts given up on, from the [`Receiver::rejections`] of each receiver.
    pub fn rejections(&self, of_receivers: &[Vec<Rejections>]) -> Vec<Rejections> {
        let mut all = Vec::new();
        for (share, rejections) in self.shares.iter().zip(of_receivers) {
            let numbered = share.tunings.iter().zip(rejections);
            all.extend(numbered.take(share.own.end).skip(share.own.start));
        }
        all.sort_by_key(|&(index, _)| index);
        all.into_iter().map(|(_, it)| it.clone()).collect()
    }

    async fn reports(
        &mut self,
        io: &mut WorkIo,
        messages: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        if matches!(message, Pmt::Finished) {
            self.running = self.running.saturating_sub(1);
            io.finished = self.running == 0;
            return Ok(Pmt::Ok);
        }
        let report = Report::from_pmt(message).filter(|it| it.share < self.shares.len());
        let Some(mut report) = report else {
            return Ok(Pmt::InvalidValue);
        };
        let share = &mut self.shares[std::mem::take(&mut report.share)];
        (share.position, share.horizon) = (report.position, report.horizon);
        report.frames.retain(|it| share.own.contains(&it.tuning));
        (report.frames.iter_mut()).for_each(|it| it.tuning = share.tunings[it.tuning]);
        for share in &self.shares {
            report.position = report.position.min(share.position);
            report.horizon = report.horizon.min(share.horizon);
        }
        messages.post("reports", Pmt::Any(Box::new(report))).await?;
        Ok(Pmt::Ok)
    }
}
