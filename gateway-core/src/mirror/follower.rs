//! A mirror's end for one ledger, without socket, clock or file.
//!
//! Nothing is believed, held or answered unless the ledger's key has signed it, and an alarm
//! takes proof. So the most that a broker can do is to withhold.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::alarm::Alarm;
use super::challenge::Challenger;
use super::topics::{Topic, signed_checkpoint};
use crate::broker::Request;
use crate::ledger::{Checkpoint, Error, Fork, Update, VerifierKey, View};

/// The least time between two requests for the same blocks. The gateway's checkpoints prompt them.
const ASK_INTERVAL: Duration = Duration::from_secs(2);
/// The least and the most time between two announcements of where the mirror stands.
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(1);
const GOSSIP_INTERVAL: Duration = Duration::from_secs(30);
/// A cosignature this old is renewed when the gateway answers that it has nothing newer.
const RENEWAL: Duration = Duration::from_secs(60);
/// Beyond this many octets that are not yet stored, updates are dropped, to be asked for again.
const MAX_STAGED: usize = 1 << 20;

/// Why a message was of no use.
#[derive(Debug)]
pub(super) enum Rejection {
    /// It is not from the ledger's gateway.
    Junk(Error),
    /// The mirror cannot read its own copy.
    Store(Error),
}

/// Leaves that continue the stored ones, and the checkpoint to cosign and store with them.
pub(super) struct Write {
    pub leaves: Vec<Vec<u8>>,
    pub checkpoint: Checkpoint,
}

pub(super) struct Follower {
    key: VerifierKey,
    /// What is stored, once anything is.
    view: Option<Arc<View>>,
    /// What continues it, and the octets of the messages that brought that.
    staged: Option<(Update, usize)>,
    /// The largest checkpoint that was seen beyond both.
    ahead: Option<Checkpoint>,
    alarm: Option<Alarm>,
    subscribed: bool,
    ask: Paced,
    announce: Paced,
    challenger: Challenger,
    cosigned_at: Option<Instant>,
    renew: bool,
}

/// Something that is done when it is wanted, but not too often.
#[derive(Default)]
struct Paced {
    wanted: bool,
    last: Option<Instant>,
}

impl Paced {
    const AT_ONCE: Self = Self {
        wanted: true,
        last: None,
    };

    fn is_due(&mut self, interval: Duration, now: Instant) -> bool {
        let due = self.wanted && self.last.is_none_or(|last| now >= last + interval);
        if due {
            *self = Self {
                wanted: false,
                last: Some(now),
            };
        }
        due
    }
}

impl Follower {
    pub fn new(
        key: VerifierKey,
        view: Option<Arc<View>>,
        alarm: Option<Alarm>,
        challenger: Challenger,
    ) -> Self {
        Self {
            key,
            view,
            staged: None,
            ahead: None,
            alarm,
            subscribed: false,
            ask: Paced::default(),
            announce: Paced::default(),
            challenger,
            cosigned_at: None,
            renew: false,
        }
    }

    pub fn alarm(&self) -> Option<&Alarm> {
        self.alarm.as_ref()
    }

    /// Whether the gateway has lately shown that the mirror is not being kept behind.
    pub fn is_in_touch(&self, now: Instant) -> bool {
        self.challenger.is_in_touch(now)
    }

    /// From now on nothing is stored or cosigned. The first alarm stands.
    pub fn raise(&mut self, alarm: Alarm) {
        self.alarm.get_or_insert(alarm);
        (self.staged, self.renew, self.announce) = (None, false, Paced::AT_ONCE);
    }

    pub fn handle_connected(&mut self, now: Instant) {
        self.challenger.handle_connected(now);
        (self.subscribed, self.ask, self.announce) = (false, Paced::AT_ONCE, Paced::AT_ONCE);
    }

    pub fn handle_message(
        &mut self,
        topic: Topic,
        payload: &[u8],
        now: Instant,
    ) -> Result<(), Rejection> {
        let fork = match topic {
            Topic::Want | Topic::Challenge => return Ok(()),
            _ if self.alarm.is_some() => {
                self.announce.wanted |= topic == Topic::Checkpoint;
                return Ok(());
            }
            Topic::Blocks => {
                let update = Update::check(payload, &self.key).map_err(Rejection::Junk)?;
                self.take(update, payload.len())
            }
            Topic::Checkpoint | Topic::Cosigned => {
                let checkpoint = signed_checkpoint(payload, &self.key).map_err(Rejection::Junk)?;
                // Mirrors do not answer each other, or they would never stop.
                self.announce.wanted |= topic == Topic::Checkpoint;
                self.compare(&checkpoint)
            }
            Topic::Answer => {
                let answer = self.challenger.handle_answer(payload, &self.key, now);
                if let Some(blocks) = answer.map_err(Rejection::Junk)? {
                    self.challenger.handle_stored(self.stored());
                    self.ask.wanted |= blocks > self.size();
                    self.renew = blocks == self.size()
                        && self.cosigned_at.is_none_or(|time| now >= time + RENEWAL);
                }
                Ok(None)
            }
            Topic::Fork => {
                let fork = Fork::check(&String::from_utf8_lossy(payload), &self.key);
                Ok(Some(fork.map_err(Rejection::Junk)?))
            }
        };
        if let Some(fork) = fork.map_err(Rejection::Store)? {
            self.raise(Alarm::Fork(Box::new(fork.bare(&self.key))));
        }
        Ok(())
    }

    /// What to store. [`Self::handle_durable`] or [`Self::raise`] must follow, before any input.
    pub fn poll_write(&mut self) -> Option<Write> {
        // A fresh cosignature says that the witness knows of nothing newer.
        let renew = std::mem::take(&mut self.renew) && self.ahead.is_none();
        let stored = self.stored();
        match self.staged.take() {
            Some((update, _)) => Some(Write {
                leaves: update.leaves_from(stored).to_vec(),
                checkpoint: update.checkpoint().clone(),
            }),
            None => Some(Write {
                leaves: Vec::new(),
                checkpoint: self.tip().filter(|_| renew)?.clone(),
            }),
        }
    }

    /// The write is on the disk, and `view` has its checkpoint, cosigned.
    pub fn handle_durable(&mut self, view: Arc<View>, now: Instant) {
        self.challenger.handle_stored(view.blocks());
        self.view = Some(view);
        self.cosigned_at = Some(now);
        self.announce.wanted = true;
    }

    pub fn poll_request(&mut self, now: Instant) -> Option<Request> {
        if !std::mem::replace(&mut self.subscribed, true) {
            return Some(Request::Subscribe(Topic::filter(&self.key)));
        }
        self.announce.wanted |= self
            .announce
            .last
            .is_some_and(|last| now >= last + GOSSIP_INTERVAL);
        let (topic, text) = if self.alarm.is_none() && self.ask.is_due(ASK_INTERVAL, now) {
            (Topic::Want, self.size().to_string())
        } else if self.alarm.is_none()
            && let Some(nonce) = self.challenger.poll(now)
        {
            (Topic::Challenge, nonce)
        } else if self.announce.is_due(ANNOUNCE_INTERVAL, now) {
            match &self.alarm {
                Some(Alarm::Fork(fork)) => (Topic::Fork, fork.to_string()),
                _ => (
                    Topic::Cosigned,
                    self.view.as_ref()?.checkpoint().to_string(),
                ),
            }
        } else {
            return None;
        };
        Some(Request::Publish(topic.message(&self.key, text)))
    }

    /// The checkpoint of all that it holds.
    fn tip(&self) -> Option<&Checkpoint> {
        let staged = self.staged.as_ref().map(|(update, _)| update.checkpoint());
        staged.or(self.view.as_ref().map(|view| view.checkpoint()))
    }

    fn stored(&self) -> u64 {
        self.view.as_ref().map_or(0, |view| view.blocks())
    }

    fn size(&self) -> u64 {
        self.tip().map_or(0, Checkpoint::size)
    }

    fn take(&mut self, update: Update, octets: usize) -> Result<Option<Fork>, Error> {
        let (size, end) = (self.size(), update.checkpoint().size());
        let is_full = self
            .staged
            .as_ref()
            .is_some_and(|(_, held)| *held > MAX_STAGED);
        if update.start() > size || end <= size || is_full {
            return self.compare(update.checkpoint());
        }
        let reached = self.ahead.take_if(|ahead| ahead.size() <= end);
        for known in self.tip().into_iter().chain(&reached) {
            if let Some(fork) = update.fork_with(known)? {
                return Ok(Some(fork));
            }
        }
        match &mut self.staged {
            Some((staged, held)) => {
                staged.extend(update);
                *held += octets;
            }
            None => self.staged = Some((update, octets)),
        }
        // Any blocks that are still missing need a new request.
        self.ask = Paced {
            wanted: self.ahead.is_some(),
            last: None,
        };
        Ok(None)
    }

    /// Holds a signed checkpoint against what is known.
    fn compare(&mut self, checkpoint: &Checkpoint) -> Result<Option<Fork>, Error> {
        let size = checkpoint.size();
        match (&self.view, &self.staged) {
            (Some(view), _) if size <= view.blocks() => view.fork_with(checkpoint),
            (_, Some((staged, _))) if size <= staged.checkpoint().size() => {
                staged.fork_with(checkpoint)
            }
            _ if size == 0 => Ok(None),
            _ => {
                self.ask.wanted = true;
                let fork = self
                    .ahead
                    .as_ref()
                    .and_then(|ahead| Fork::between(ahead, checkpoint));
                if self.ahead.as_ref().is_none_or(|ahead| ahead.size() < size) {
                    self.ahead = Some(checkpoint.clone());
                }
                Ok(fork)
            }
        }
    }
}
