//! Gives miners the committed blocks that they lack.

use std::iter;

use tiot_protocol::Down;

use super::recent::Recent;
use super::round::Round;
use crate::engine::devices::Devices;
use crate::engine::downlink::{Draft, NotAdded};

/// Why miners are brought to their chain's head.
#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    /// They are called in this packet. Those that lag far may be made to adopt the head.
    Call(&'a Devices),
    /// They only listen.
    Sync,
}

impl Round {
    /// Adds what the miners in `seats` need to reach the chain's head, as far as `limit` octets
    /// allow. After success the packet's cursor stands on the head.
    pub fn catch_up(
        &mut self,
        (seats, purpose): (&[usize], Purpose<'_>),
        recent: &Recent,
        draft: &mut Draft,
        limit: usize,
    ) -> Result<(), NotAdded> {
        let (head, for_call) = (self.line.head, matches!(purpose, Purpose::Call(_)));
        let radio = self.miners[*seats.first().ok_or(NotAdded::Obsolete)?].radio;
        let (adopting, following): (Vec<usize>, Vec<usize>) = seats
            .iter()
            .partition(|&&seat| for_call && self.miners[seat].must_adopt(&head));
        // Those that adopt do so one block early, since that block is the likeliest cause.
        let early = (!adopting.is_empty()).then(|| head.height.previous());
        let heights = following.iter().map(|&seat| self.miners[seat].height);
        let blocks = recent.after(heights.chain(early).min().ok_or(NotAdded::Obsolete)?);
        let [start, adopt_at] =
            [blocks.first(), blocks.last()].map(|it| it.map_or(head, |it| it.0));

        let is_sure = |&seat: &usize| !self.miners[seat].is_doubtful();
        let mut messages = match for_call && blocks.is_empty() && adopting.is_empty() {
            true if seats.iter().all(is_sure) => vec![Down::Tip(head.chain, head.tip())],
            _ => vec![Down::Head(start)],
        };
        let blocks = blocks
            .iter()
            .map(|&(parent, events)| (parent, Some(events)));
        for (cursor, events) in blocks.chain([(head, None)]) {
            draft.add(std::mem::take(&mut messages), 0)?;
            for miner in self.miners.iter_mut().filter(|it| it.radio == radio) {
                if !miner.astray && (start.height..=cursor.height).contains(&miner.height) {
                    (miner.height, miner.announced) = (cursor.height, true);
                }
            }
            for &seat in adopting.iter().filter(|_| cursor == adopt_at) {
                let miner = &mut self.miners[seat];
                if let Purpose::Call(devices) = purpose
                    && let Some(adoption) = devices.adoption(miner.device, cursor)
                {
                    draft.add(vec![adoption], 0)?;
                }
                (miner.height, miner.astray) = (cursor.height, false);
            }
            match events {
                Some(_) if cursor != start && draft.octets() > limit => return Err(NotAdded::Full),
                Some(events) => messages = Down::block(&cursor, events).collect(),
                None => {}
            }
        }
        Ok(())
    }

    /// Adds the old blocks that the miners in `seats` have asked for.
    pub fn answer_fetches(
        &mut self,
        seats: &[usize],
        recent: &Recent,
        draft: &mut Draft,
    ) -> Result<(), NotAdded> {
        for &seat in seats {
            let Some(height) = self.miners[seat].fetch else {
                continue;
            };
            if let Some((parent, events)) = recent.after(height.previous()).first() {
                let block = iter::once(Down::Head(*parent)).chain(Down::block(parent, events));
                draft.add(block.collect(), 0)?;
            }
            let radio = self.miners[seat].radio;
            for miner in self.miners.iter_mut().filter(|it| it.radio == radio) {
                miner.fetch.take_if(|wanted| *wanted == height);
            }
        }
        Ok(())
    }
}
