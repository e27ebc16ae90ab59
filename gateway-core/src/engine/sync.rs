//! Tells the miners that were not called what their chain has done, when the channel is idle.

use tiot_protocol::{ChainId, Instant, Span};

use super::Gateway;
use super::channel::Chore;
use super::draft::Draft;
use super::miner::Miner;
use super::relay::add_relay;
use crate::site::RadioId;

/// Miners that were not called hear of a chain's work when it has been quiet for this long.
const QUIET: Span = Span::millis(600);
/// Or when they are this many blocks behind.
const MAX_BATCH: u32 = 24;
/// Beyond this, blocks are not sent to miners that nobody has called.
const MAX_SYNC: u32 = 64;
/// A chore stops adding blocks at this size, so that it does not keep a command waiting.
const CHORE_OCTETS: usize = 80;

impl Gateway {
    /// Sees to it that every radio with a miner of the chain hears of its events in due course.
    pub(super) fn schedule_sync(&mut self, chain: ChainId, now: Instant) {
        let Some(round) = self.rounds.get(&chain) else {
            return;
        };
        let lag = |miner: &Miner| round.line.head.height.0.saturating_sub(miner.height.0);
        for miner in &round.miners {
            let pressing = |other: &Miner| {
                other.radio == miner.radio && (MAX_BATCH..MAX_SYNC).contains(&lag(other))
            };
            let channel = &mut self.channels[miner.radio.0];
            if round.miners.iter().any(pressing) {
                channel.idle.set_by(Chore::Sync(chain), now);
            } else {
                channel
                    .idle
                    .set(Chore::Sync(chain), channel.chore_time(now, QUIET));
            }
        }
    }

    /// Adds the blocks and pending events that the chain's miners on this radio have not heard.
    pub(super) fn sync(&mut self, chain: ChainId, radio: RadioId, draft: &mut Draft, now: Instant) {
        let Some(round) = self.rounds.get(&chain) else {
            return;
        };
        let (head, durable) = (round.line.head, self.writer.durable_sequence);
        let offered = round
            .queue
            .window(&head)
            .iter()
            .filter(|offer| offer.pending.sequence <= durable)
            .count();
        let behind = round.seats(|miner| {
            let near = head.height.0.saturating_sub(miner.height.0) <= MAX_SYNC && !miner.astray;
            let has_news =
                miner.height < head.height || !miner.announced || miner.relayed < offered;
            miner.radio == radio && near && has_news
        });
        let from = behind
            .iter()
            .map(|&seat| round.miners[seat].relayed)
            .min()
            .unwrap_or(0);
        let Some(caught_up) = self.catch_up(chain, &behind, false, draft, CHORE_OCTETS) else {
            return;
        };
        let Some(round) = self.rounds.get_mut(&chain) else {
            return;
        };
        if !caught_up || add_relay(round, (radio, from), durable, draft, 0).is_none() {
            self.channels[radio.0].idle.set_by(Chore::Sync(chain), now);
        }
    }
}
