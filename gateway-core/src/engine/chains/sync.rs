//! Tells the miners that were not called what their chain has done, when the channel is idle.

use tiot_protocol::{ChainId, Instant, Span};

use super::Chains;
use super::catch_up::Purpose;
use super::miner::Miner;
use super::round::Round;
use crate::engine::downlink::{Channel, Downlink, Draft, IdleTask, NotAdded};

/// Miners that were not called hear of a chain's work when it has been quiet for this long.
const QUIET: Span = Span::millis(600);
/// Or when they are this many blocks behind.
const MAX_BATCH: u32 = 24;
/// Beyond this, blocks are not sent to miners that nobody has called.
const MAX_SYNC: u32 = 64;
/// A packet stops taking blocks at this size, so that it does not keep a command waiting.
const SYNC_OCTETS: usize = 80;

impl Round {
    /// Sees to it that every radio with a miner of the chain hears of its events in due course.
    pub fn schedule_sync(&self, downlink: &mut Downlink, now: Instant) {
        let (head, task) = (self.line.head, IdleTask::Sync(self.line.head.chain));
        for miner in &self.miners {
            let is_pressing = |other: &Miner| {
                other.radio == miner.radio && (MAX_BATCH..MAX_SYNC).contains(&other.lag(&head))
            };
            match self.miners.iter().any(is_pressing) {
                true => downlink[miner.radio].request_idle(task, now),
                false => downlink[miner.radio].postpone(task, now, QUIET),
            }
        }
    }
}

impl Chains {
    /// Adds the blocks and pending events that the chain's miners on this channel have not heard.
    pub fn add_sync(
        &mut self,
        chain: ChainId,
        (channel, draft): (&Channel, &mut Draft),
    ) -> Result<(), NotAdded> {
        let (radio, durable) = (channel.id(), self.durable_sequence);
        let (round, recent) = self.running(chain)?;
        let head = round.line.head;
        let window = round.queue.window(&head);
        let offered = window
            .iter()
            .filter(|it| it.pending.sequence <= durable)
            .count();
        let behind = round.seats(|miner| {
            let has_news = miner.lag(&head) > 0 || !miner.announced || miner.relayed < offered;
            miner.radio == radio && has_news && miner.lag(&head) <= MAX_SYNC && !miner.astray
        });
        let from = behind.iter().map(|&seat| round.miners[seat].relayed).min();
        round.catch_up((&behind, Purpose::Sync), recent, draft, SYNC_OCTETS)?;
        round.add_relay((radio, from.unwrap_or(0)), durable, draft, 0)?;
        Ok(())
    }
}
