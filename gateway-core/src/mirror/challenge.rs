//! Tells an idle gateway from a replay of one.
//!
//! A checkpoint has no time, so a mirror sends a nonce, and the gateway signs that with its
//! number of blocks. Neither relies on the other's clock.

use std::time::{Duration, Instant};

use ed25519_dalek::{Signer, SigningKey};

use crate::history::sha256;
use crate::ledger::{Error, VerifierKey};

/// The time between two challenges. Each makes the one before it void.
const INTERVAL: Duration = Duration::from_secs(20);
/// A mirror is out of touch if it does not know that it was up to date so long ago.
pub(super) const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Nonce([u8; 16]);

/// A mirror's end.
pub(super) struct Challenger {
    /// All nonces come from this secret, which is new at each start.
    seed: [u8; 32],
    count: u64,
    next: Instant,
    /// The challenge that is unanswered, and when it went out.
    open: Option<(Nonce, Instant)>,
    /// The gateway had so many blocks at that time, and the mirror has yet to store them.
    owed: Option<(u64, Instant)>,
    /// The mirror has all that the gateway had at this time, unless this is when it started.
    up_to_date: Instant,
}

impl Nonce {
    pub fn parse(text: &str) -> Option<Self> {
        let mut octets = [0; 16];
        hex::decode_to_slice(text, &mut octets).ok()?;
        Some(Self(octets))
    }

    /// The gateway's answer.
    pub fn answer(self, blocks: u64, signer: &SigningKey) -> String {
        let signature = signer.sign(self.statement(blocks).as_bytes()).to_bytes();
        format!(
            "{} {blocks} {}",
            hex::encode(self.0),
            hex::encode(signature)
        )
    }

    /// The same key signs checkpoints, but none has this first line.
    fn statement(self, blocks: u64) -> String {
        format!("tiot answer v1\n{}\n{blocks}\n", hex::encode(self.0))
    }
}

impl Challenger {
    pub fn new(seed: [u8; 32], now: Instant) -> Self {
        Self {
            seed,
            count: 0,
            next: now,
            open: None,
            owed: None,
            up_to_date: now,
        }
    }

    pub fn handle_connected(&mut self, now: Instant) {
        self.next = now;
    }

    /// The next challenge, if one is due.
    pub fn poll(&mut self, now: Instant) -> Option<String> {
        if now < self.next {
            return None;
        }
        (self.count, self.next) = (self.count + 1, now + INTERVAL);
        let hash = sha256(&[&self.seed, &self.count.to_be_bytes()]);
        let nonce = Nonce(std::array::from_fn(|i| hash[i]));
        self.open = Some((nonce, now));
        Some(hex::encode(nonce.0))
    }

    /// The gateway's number of blocks, if this answers the open challenge in time. Answers to
    /// other mirrors come by too.
    pub fn handle_answer(
        &mut self,
        payload: &[u8],
        key: &VerifierKey,
        now: Instant,
    ) -> Result<Option<u64>, Error> {
        let junk = || Error::Evidence("the answer is malformed, or not the gateway's".into());
        let (nonce, blocks, signature) = parse_answer(payload).ok_or_else(junk)?;
        let is_awaited = |&(ours, sent): &(Nonce, Instant)| ours == nonce && now <= sent + INTERVAL;
        let Some((_, sent)) = self.open.filter(is_awaited) else {
            return Ok(None);
        };
        if !key.has_signed(&nonce.statement(blocks), &signature) {
            return Err(junk());
        }
        self.open = None;
        self.owed.get_or_insert((blocks, sent));
        Ok(Some(blocks))
    }

    /// Notes how many blocks the mirror has on its disk.
    pub fn handle_stored(&mut self, stored: u64) {
        if let Some((_, time)) = self.owed.take_if(|(blocks, _)| *blocks <= stored) {
            self.up_to_date = time;
        }
    }

    pub fn is_in_touch(&self, now: Instant) -> bool {
        now < self.up_to_date + PATIENCE
    }
}

fn parse_answer(payload: &[u8]) -> Option<(Nonce, u64, [u8; 64])> {
    let (nonce, rest) = str::from_utf8(payload).ok()?.split_once(' ')?;
    let (blocks, digits) = rest.split_once(' ')?;
    let mut signature = [0; 64];
    hex::decode_to_slice(digits, &mut signature).ok()?;
    Some((Nonce::parse(nonce)?, blocks.parse().ok()?, signature))
}
