//! The last blocks of one chain, kept in memory for miners that lag and witnesses that dispute.
//! After a start, each is read from the store when it is first needed, and never again.

use std::collections::VecDeque;

use tiot_protocol::{ChainId, Event, Head, Height};

use crate::engine::lookup::{ChainBlock, Question};
use crate::history::{EntryIndex, Line};

/// So many heads are kept, which is how far back a testimony is compared.
const HEADS: usize = 1024;
/// So many blocks keep their events too. A miner names a block by its height's low octet.
const BODIES: usize = 256;

pub(super) struct Recent {
    chain: ChainId,
    /// Oldest first, and ending at the chain's head.
    blocks: VecDeque<ChainBlock>,
    /// The entry and the height of the block before them, while that is worth reading.
    earlier: Option<(EntryIndex, Height)>,
}

impl Recent {
    pub fn new(line: Line) -> Self {
        Self {
            chain: line.head.chain,
            blocks: VecDeque::new(),
            earlier: Some((line.entry.index, line.head.height)),
        }
    }

    /// Adds the chain's new head.
    pub fn push(&mut self, block: ChainBlock) {
        self.blocks.push_back(block);
        if let Some(old) = self.blocks.iter_mut().nth_back(BODIES) {
            old.events = Vec::new();
        }
        if self.blocks.len() > HEADS {
            self.blocks.pop_front();
            self.earlier = None;
        }
    }

    /// What has to be read for it to reach back to `height`, or as near to that as it will.
    pub fn lacks(&self, height: Height) -> Option<Question> {
        let (entry, newest) = self.earlier?;
        let count = newest.0.saturating_sub(height.previous().0) as usize;
        let count = count.min(HEADS - self.blocks.len());
        (count > 0).then_some(Question::Blocks(self.chain, entry, count))
    }

    /// Takes the blocks that were read from this entry backwards.
    pub fn extend(&mut self, from: EntryIndex, blocks: Vec<ChainBlock>) {
        let Some((_, mut height)) = self.earlier.take_if(|(entry, _)| *entry == from) else {
            return;
        };
        for mut block in blocks {
            if block.head.height != height || self.blocks.len() == HEADS {
                break;
            } else if self.blocks.len() >= BODIES {
                block.events = Vec::new();
            }
            height = height.previous();
            self.earlier = Some((block.parent, height));
            self.blocks.push_front(block);
        }
    }

    pub fn at(&self, height: Height) -> Option<&ChainBlock> {
        let oldest = self.blocks.front()?.head.height;
        self.blocks.get(height.0.checked_sub(oldest.0)? as usize)
    }

    /// The blocks after `height`, oldest first: each one's parent and events. There are none
    /// unless all are known.
    pub fn after(&self, height: Height) -> Vec<(Head, &[Event])> {
        let mut parent = match self.at(height) {
            Some(block) => block.head,
            None if height.0 == 0 && self.at(Height(1)).is_some() => Head::genesis(self.chain),
            None => return Vec::new(),
        };
        let later = self.blocks.iter().filter(|it| it.head.height > height);
        let blocks = later.map(|it| (std::mem::replace(&mut parent, it.head), &it.events[..]));
        Some(Vec::from_iter(blocks))
            .filter(|all| all.len() <= BODIES)
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::EntryRef;

    /// The block at height `n` stands in entry `2n`.
    fn block(height: u32) -> ChainBlock {
        ChainBlock {
            entry: EntryIndex(2 * u64::from(height)),
            parent: EntryIndex(2 * u64::from(height) - 2),
            head: Head {
                height: Height(height),
                ..Head::genesis(ChainId(0))
            },
            events: Vec::new(),
        }
    }

    fn recent(height: u32) -> Recent {
        let ChainBlock { entry, head, .. } = block(height);
        let entry = EntryRef {
            index: entry,
            hash: [0; 32],
        };
        Recent::new(Line { head, entry })
    }

    /// Answers its questions, and counts the blocks that this takes.
    fn reach(recent: &mut Recent, height: u32) -> usize {
        let mut reads = 0;
        while let Some(Question::Blocks(_, from, count)) = recent.lacks(Height(height)) {
            let heights = (1..=from.0 as u32 / 2).rev().take(count);
            recent.extend(from, heights.map(block).collect());
            reads += count;
        }
        reads
    }

    #[test]
    fn no_block_is_read_twice() {
        let mut recent = recent(5000);
        assert_eq!(reach(&mut recent, 4991), 10);
        recent.push(block(5001));
        assert_eq!(recent.after(Height(4991)).len(), 10);
        assert!(recent.after(Height(4990)).is_empty());
        assert_eq!(reach(&mut recent, 0), HEADS - 11);
        recent.push(block(5002));
        assert_eq!(reach(&mut recent, 0), 0);
        assert_eq!(recent.at(Height(3979)).unwrap().entry, EntryIndex(7958));
    }

    #[test]
    fn reading_ends_at_the_genesis_block_or_at_damage() {
        let (mut whole, mut damaged) = (recent(3), recent(3));
        assert_eq!(reach(&mut whole, 0), 3);
        assert_eq!(whole.after(Height(0))[0].0, Head::genesis(ChainId(0)));
        damaged.extend(EntryIndex(6), Vec::new());
        assert_eq!(damaged.lacks(Height(0)), None);
    }
}
