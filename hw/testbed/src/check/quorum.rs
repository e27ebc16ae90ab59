//! Holds each block's votes against the packets that miners really sent.

use std::collections::{BTreeMap, BTreeSet};

use tiot_gateway::history::{Entry, Section, Vote};
use tiot_gateway::site::Site;
use tiot_protocol::{ChainId, DeviceId};

/// Its moments are counts of the entries that had been written.
#[derive(Debug, Default)]
pub(crate) struct Quorum {
    now: usize,
    /// The packets with votes or proposals, by sender, counter and tag, and when each was sent.
    sent: BTreeMap<(DeviceId, u32, [u8; 8]), usize>,
    /// When each chain's last block had been written.
    opened: BTreeMap<ChainId, usize>,
    /// The last two sweeps, the older first.
    swept: [usize; 2],
    /// For each chain that had events pending at the last sweep, a moment before their votes.
    waiting: BTreeMap<ChainId, usize>,
    pub(super) faults: Vec<String>,
}

impl Quorum {
    /// A device sends a packet with a vote or a proposal.
    pub fn sent(&mut self, vote: Vote) {
        self.sent.insert(key(&vote), self.now);
    }

    /// An entry has become durable.
    pub(super) fn written(&mut self, entry: &Entry, site: &Site) {
        self.now += 1;
        for section in entry.block().into_iter().flat_map(|block| &block.sections) {
            self.check(section, site);
        }
    }

    fn check(&mut self, section: &Section, site: &Site) {
        let (chain, height) = (section.head.chain, section.head.height);
        let miners = site.chain(chain).map_or(&[][..], |chain| &chain.miners);
        let opened = self.opened.insert(chain, self.now).unwrap_or(0);
        // A vote can be for this block only if it was sent after the one before.
        let is_real = |vote: &Vote| self.sent.get(&key(vote)).is_some_and(|&at| at >= opened);
        let has_voted = |&&miner: &&DeviceId| {
            let mut own = section.votes.iter().filter(|vote| vote.device == miner);
            own.any(is_real)
        };
        let votes = miners.iter().filter(has_voted).count();
        if votes == 0 || 100 * votes < 51 * miners.len() {
            self.faults.push(format!(
                "block {height} of {} has {votes} votes of {}",
                site.chain_name(chain),
                miners.len()
            ));
        }
    }

    /// Forgets the votes from before the last sweep, but for those that the `pending` chains may
    /// still need. Sweeps must be further apart than a packet is long on its way.
    ///
    /// A vote that is forgotten too soon counts as never sent, so this can hide no fault.
    pub fn sweep(&mut self, pending: &BTreeSet<ChainId>) {
        let [before_last, last] = self.swept;
        let since = |&chain: &ChainId| {
            let known = self.waiting.get(&chain).copied().unwrap_or(before_last);
            let opened = self.opened.get(&chain).copied().unwrap_or(0);
            (chain, known.max(opened))
        };
        self.waiting = pending.iter().map(since).collect();
        let oldest = self.waiting.values().copied().fold(last, usize::min);
        self.sent.retain(|_, at| *at >= oldest);
        self.swept = [last, self.now];
    }
}

fn key(vote: &Vote) -> (DeviceId, u32, [u8; 8]) {
    (vote.device, vote.counter, vote.tag.0)
}
