//! What the engine asks of the stored ledger. Its driver reads it, on another thread if need be.

use std::collections::VecDeque;
use std::iter;

use tiot_protocol::{BallotDigest, ChainId, Event, Head, Up};

use super::devices::Extensions;
use crate::history::{Archive, EntryIndex, Hash, Vote};
use crate::site::RadioId;

/// A read of the stored ledger that the gateway waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lookup(pub(super) Question);

/// What a [`Lookup`] found.
#[derive(Debug)]
pub struct Found(pub(super) Answer);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Question {
    /// The hash of the leaf that a device remembers.
    LeafHash(EntryIndex),
    /// So many of a chain's blocks, from the one in this entry backwards.
    Blocks(ChainId, EntryIndex, usize),
}

#[derive(Debug)]
pub(super) enum Answer {
    /// `None` if the leaf cannot be read.
    LeafHash(EntryIndex, Option<Hash>),
    /// As many as could be read, newest first.
    Blocks(ChainId, EntryIndex, Vec<ChainBlock>),
}

/// One chain's part of a committed block, as far as miners need it.
#[derive(Debug)]
pub(super) struct ChainBlock {
    pub entry: EntryIndex,
    /// The entry with the chain's block before this one.
    pub parent: EntryIndex,
    pub head: Head,
    pub events: Vec<Event>,
}

/// What is left to handle of a packet whose tag and counter hold.
pub(super) struct Authentic {
    pub radio: RadioId,
    /// Its sender, counter and tag, as the ledger records them for a vote.
    pub proof: Vote,
    pub messages: VecDeque<Up>,
    pub extensions: Extensions,
    /// Whether it is a hello that asks for the extensions.
    pub asks_for_extensions: bool,
    /// What each of its votes is for.
    pub ballots: VecDeque<BallotDigest>,
    /// Whether one of its requests was refused.
    pub was_refused: bool,
    /// The leaf that was read for its hello.
    pub leaf: Option<(EntryIndex, Option<Hash>)>,
}

#[derive(Default)]
pub(super) struct Lookups {
    /// Set while no driver answers them.
    pub archive: Option<Box<dyn Archive>>,
    pub is_under_way: bool,
    /// The packets that wait for an answer, oldest first.
    pub waiting: VecDeque<(Question, Authentic)>,
}

impl Lookups {
    /// Makes a packet wait. A device has one waiting at most, so this gives the one that it replaces.
    pub fn wait(&mut self, question: Question, packet: Authentic) -> Option<Authentic> {
        let mut senders = self.waiting.iter().map(|(_, it)| it.proof.device);
        let older = senders.position(|device| device == packet.proof.device);
        self.waiting.push_back((question, packet));
        Some(self.waiting.remove(older?)?.1)
    }
}

impl Lookup {
    /// Reads the answer.
    pub fn run(self, archive: &dyn Archive) -> Found {
        Found(match self.0 {
            Question::LeafHash(index) => Answer::LeafHash(index, archive.leaf_hash(index)),
            Question::Blocks(chain, from, count) => {
                let mut next = from;
                let blocks = iter::from_fn(|| {
                    let entry = archive.entry(next)?;
                    let sections = &entry.block()?.sections;
                    let section = sections.iter().find(|it| it.head.chain == chain)?;
                    Some(ChainBlock {
                        entry: std::mem::replace(&mut next, section.parent.index),
                        parent: section.parent.index,
                        head: section.head,
                        events: section.events.iter().map(|it| it.event.clone()).collect(),
                    })
                });
                Answer::Blocks(chain, from, blocks.take(count).collect())
            }
        })
    }
}
