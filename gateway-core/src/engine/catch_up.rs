//! Gives miners the committed blocks that they lack.

use std::iter;

use tiot_protocol::{ChainId, Claim, Down, Event, Head, Height};

use super::Gateway;
use super::draft::Draft;
use crate::history::{EntryIndex, Line, Section};

/// A committed block of one chain: the head before it, and its events.
type Past = (Head, Vec<Event>);

impl Gateway {
    /// One chain's part of a durable block.
    pub(super) fn section(&self, index: EntryIndex, chain: ChainId) -> Option<Section> {
        let entry = self.archive.entry(index)?;
        entry
            .block()?
            .sections
            .iter()
            .find(|section| section.head.chain == chain)
            .cloned()
    }

    /// A chain's blocks from its head backwards, as far as they can be read.
    pub(super) fn blocks_back(
        &self,
        line: &Line,
    ) -> impl Iterator<Item = (EntryIndex, Section)> + use<'_> {
        let chain = line.head.chain;
        let read = move |index| Some((index, self.section(index, chain)?));
        iter::successors(read(line.entry.index), move |(_, section)| {
            read(section.parent.index)
        })
    }

    /// The blocks after height `from`, oldest first, or `None` if some cannot be read.
    fn blocks_after(&self, line: &Line, from: Height) -> Option<Vec<Past>> {
        let count = line.head.height.0.saturating_sub(from.0) as usize;
        if count == 0 {
            return Some(Vec::new());
        }
        let mut sections: Vec<_> = self
            .blocks_back(line)
            .take(count + 1)
            .map(|block| block.1)
            .collect();
        let mut parent = match sections.len() > count {
            true => sections.pop()?.head,
            false => Head::genesis(line.head.chain),
        };
        let past = |section: Section| {
            let events = section
                .events
                .into_iter()
                .map(|record| record.event)
                .collect();
            (std::mem::replace(&mut parent, section.head), events)
        };
        let blocks: Vec<Past> = sections.into_iter().rev().map(past).collect();
        (blocks.first()?.0.height == from).then_some(blocks)
    }

    /// Adds what the miners in `seats` need to reach the chain's head, as far as `limit` octets
    /// allow. Only miners that will be called are given tips or made to adopt. Says whether
    /// the packet's cursor now stands on the head.
    pub(super) fn catch_up(
        &mut self,
        chain: ChainId,
        seats: &[usize],
        for_call: bool,
        draft: &mut Draft,
        limit: usize,
    ) -> Option<bool> {
        let round = self.rounds.get(&chain)?;
        let (line, radio) = (round.line, round.miners[*seats.first()?].radio);
        let (adopting, following): (Vec<usize>, Vec<usize>) = seats
            .iter()
            .partition(|&&seat| for_call && round.miners[seat].must_adopt(&line.head));
        // Those that adopt do so one block early, since that block is the likeliest cause.
        let early = (!adopting.is_empty()).then(|| line.head.height.previous());
        let from = following
            .iter()
            .map(|&seat| round.miners[seat].height)
            .chain(early)
            .min()?;
        let blocks = self.blocks_after(&line, from).unwrap_or_default();
        let adopt_at = blocks.last().map_or(line.head, |block| block.0);

        let start = blocks.first().map_or(line.head, |block| block.0);
        let sure = |&seat: &usize| {
            !round.miners[seat].is_doubtful() && !round.miners[seat].must_adopt(&line.head)
        };
        let short = for_call && blocks.is_empty() && seats.iter().all(sure);
        let mut opening = vec![if short {
            Down::Tip(chain, start.tip())
        } else {
            Down::Head(start)
        }];
        let steps = blocks
            .iter()
            .map(|(parent, events)| (*parent, Some(events)));
        let round = self.rounds.get_mut(&chain)?;
        let mut first = None;
        for (cursor, events) in steps.chain([(line.head, None)]) {
            if !draft.add(std::mem::take(&mut opening), 0) {
                return Some(false);
            }
            let first = *first.get_or_insert(cursor.height);
            for miner in round
                .miners
                .iter_mut()
                .filter(|miner| miner.radio == radio && !miner.astray)
            {
                if (first..=cursor.height).contains(&miner.height) {
                    (miner.height, miner.announced) = (cursor.height, true);
                }
            }
            for &seat in adopting.iter().filter(|_| cursor == adopt_at) {
                let miner = &mut round.miners[seat];
                // A device that has not checked in must keep what it remembers.
                if let Some(peer) = self
                    .peers
                    .get(&miner.device)
                    .filter(|peer| peer.is_trusted())
                {
                    let tag = peer.key.tag(&Claim::Adopt(self.nonce, cursor));
                    if !draft.add(vec![Down::Adopt(miner.device, tag)], 0) {
                        return Some(false);
                    }
                }
                (miner.height, miner.astray) = (cursor.height, false);
            }
            match events {
                Some(_) if cursor.height > first && draft.octets() > limit => return Some(false),
                Some(events) => opening = Down::block(&cursor, events).collect(),
                None => {}
            }
        }
        Some(true)
    }

    /// Adds the old blocks that the miners in `seats` have asked for. Says whether all fitted.
    pub(super) fn answer_fetches(
        &mut self,
        chain: ChainId,
        seats: &[usize],
        draft: &mut Draft,
    ) -> Option<bool> {
        for &seat in seats {
            let round = self.rounds.get(&chain)?;
            let Some(height) = round.miners[seat].fetch else {
                continue;
            };
            let blocks = self
                .blocks_after(&round.line, height.previous())
                .unwrap_or_default();
            if let Some((parent, events)) = blocks.first()
                && !draft.add(
                    iter::once(Down::Head(*parent))
                        .chain(Down::block(parent, events))
                        .collect(),
                    0,
                )
            {
                return Some(false);
            }
            let radio = round.miners[seat].radio;
            for miner in self
                .rounds
                .get_mut(&chain)?
                .miners
                .iter_mut()
                .filter(|miner| miner.radio == radio)
            {
                miner.fetch.take_if(|wanted| *wanted == height);
            }
        }
        Some(true)
    }
}
