//! The gateway's end: offers its ledger to whoever mirrors it, without socket, clock or file.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ed25519_dalek::SigningKey;

use super::challenge::Nonce;
use super::topics::{Topic, signed_checkpoint};
use crate::broker::{Message, Request};
use crate::ledger::{Checkpoint, Error, Fork, VerifierKey, View, WitnessKey};

/// Commits within this time share a message, and a mirror's sync.
const UPDATE_INTERVAL: Duration = Duration::from_millis(100);
/// Anyone on the broker can ask for blocks or a signature, and this bounds what they get.
const ANSWER_INTERVAL: Duration = Duration::from_millis(50);
const MAX_WAITING: usize = 16;
const HEARTBEAT: Duration = Duration::from_secs(10);
/// The checkpoint follows an update this soon, in case that was the last and got lost.
const REMINDER: Duration = Duration::from_secs(1);

pub(super) struct Feed {
    signer: SigningKey,
    key: VerifierKey,
    witnesses: Vec<WitnessKey>,
    subscriptions: Vec<Topic>,
    /// The number of blocks that need no update. Mirrors ask for those from before a connection.
    sent: Option<u64>,
    wants: VecDeque<u64>,
    challenges: VecDeque<Nonce>,
    next_update: Instant,
    next_answer: Instant,
    next_signature: Instant,
    next_checkpoint: Instant,
}

/// What a mirror has said, with signatures that hold.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum News {
    /// These witnesses have cosigned a checkpoint of this ledger.
    Cosigned(Vec<WitnessKey>, Checkpoint),
    /// The ledger's key has signed more blocks than the gateway has.
    RolledBack(u64),
    Fork(Box<Fork>),
}

impl Feed {
    pub fn new(signer: SigningKey, witnesses: Vec<WitnessKey>, now: Instant) -> Self {
        Self {
            key: VerifierKey::of(&signer),
            signer,
            witnesses,
            subscriptions: Vec::new(),
            sent: None,
            wants: VecDeque::new(),
            challenges: VecDeque::new(),
            next_update: now,
            next_answer: now,
            next_signature: now,
            next_checkpoint: now,
        }
    }

    pub fn handle_connected(&mut self, now: Instant) {
        self.subscriptions = vec![Topic::Want, Topic::Challenge, Topic::Cosigned, Topic::Fork];
        self.sent = None;
        self.next_checkpoint = now;
    }

    pub fn handle_message(
        &mut self,
        message: &Message,
        view: &View,
    ) -> Result<Option<News>, Error> {
        let Ok(text) = str::from_utf8(&message.payload) else {
            return Ok(None);
        };
        match Topic::parse(&message.topic) {
            Some((_, Topic::Want)) => {
                enqueue(&mut self.wants, text.parse().ok());
                Ok(None)
            }
            Some((_, Topic::Challenge)) => {
                enqueue(&mut self.challenges, Nonce::parse(text));
                Ok(None)
            }
            Some((_, Topic::Cosigned)) => match signed_checkpoint(&message.payload, &self.key) {
                Ok(checkpoint) => self.judge(checkpoint, view),
                Err(_) => Ok(None),
            },
            Some((_, Topic::Fork)) => Ok(Fork::check(text, &self.key)
                .ok()
                .map(Box::new)
                .map(News::Fork)),
            _ => Ok(None),
        }
    }

    fn judge(&self, checkpoint: Checkpoint, view: &View) -> Result<Option<News>, Error> {
        if checkpoint.size() > view.blocks() {
            return Ok(Some(News::RolledBack(checkpoint.size())));
        } else if let Some(fork) = view.fork_with(&checkpoint)? {
            return Ok(Some(News::Fork(Box::new(fork.bare(&self.key)))));
        }
        let has_cosigned =
            |witness: &&WitnessKey| matches!(witness.cosigned(&checkpoint), Ok(Some(_)));
        let witnesses: Vec<_> = self
            .witnesses
            .iter()
            .filter(has_cosigned)
            .cloned()
            .collect();
        Ok((!witnesses.is_empty()).then_some(News::Cosigned(witnesses, checkpoint)))
    }

    pub fn poll_request(&mut self, view: &View, now: Instant) -> Result<Option<Request>, Error> {
        if let Some(topic) = self.subscriptions.pop() {
            return Ok(Some(Request::Subscribe(topic.of(&self.key))));
        }
        let sent = *self.sent.get_or_insert(view.blocks());
        let publish =
            |topic: Topic, payload| Ok(Some(Request::Publish(topic.message(&self.key, payload))));
        if sent < view.blocks() && now >= self.next_update {
            self.next_update = now + UPDATE_INTERVAL;
            let update = view.update(sent, &self.signer)?;
            self.sent = Some(update.checkpoint().size());
            self.next_checkpoint = now + REMINDER;
            return publish(Topic::Blocks, update.encode());
        }
        if now >= self.next_answer
            && let Some(start) = self.wants.pop_front()
        {
            self.next_answer = now + ANSWER_INTERVAL;
            // The checkpoint tells the mirror whether there is more.
            self.next_checkpoint = now;
            if start < view.blocks() {
                return publish(Topic::Blocks, view.update(start, &self.signer)?.encode());
            }
        }
        if now >= self.next_signature
            && let Some(nonce) = self.challenges.pop_front()
        {
            self.next_signature = now + ANSWER_INTERVAL;
            return publish(
                Topic::Answer,
                nonce.answer(view.blocks(), &self.signer).into(),
            );
        }
        if now >= self.next_checkpoint {
            self.next_checkpoint = now + HEARTBEAT;
            return publish(Topic::Checkpoint, view.checkpoint().to_string().into());
        }
        Ok(None)
    }

    /// Whether it has sent all the blocks, and owes no answer.
    pub fn is_idle(&self, view: &View) -> bool {
        self.sent.is_some_and(|sent| sent >= view.blocks()) && self.wants.is_empty()
    }
}

/// The newest request always gets a place, and none has two.
fn enqueue<T: PartialEq>(queue: &mut VecDeque<T>, request: Option<T>) {
    if let Some(request) = request.filter(|request| !queue.contains(request)) {
        queue.truncate(MAX_WAITING - 1);
        queue.push_back(request);
    }
}
