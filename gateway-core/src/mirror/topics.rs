//! The topics on which one ledger's gateway and mirrors meet.

use crate::broker::Message;
use crate::ledger::{Checkpoint, Error, VerifierKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Topic {
    /// From the gateway: an update.
    Blocks,
    /// From the gateway: its newest checkpoint.
    Checkpoint,
    /// From a mirror: the index of the first block that it lacks.
    Want,
    /// From a mirror: its newest checkpoint, cosigned.
    Cosigned,
    /// From a mirror: the proof of a fork.
    Fork,
    /// From a mirror: a nonce.
    Challenge,
    /// From the gateway: its number of blocks, signed with that nonce.
    Answer,
}

impl Topic {
    const ALL: [Self; 7] = [
        Self::Blocks,
        Self::Checkpoint,
        Self::Want,
        Self::Cosigned,
        Self::Fork,
        Self::Challenge,
        Self::Answer,
    ];

    /// The id of the ledger that a topic is of, and which of its topics it is.
    pub fn parse(topic: &str) -> Option<(&str, Self)> {
        let (id, name) = topic.strip_prefix("tiot/")?.split_once('/')?;
        Some((
            id,
            Self::ALL.into_iter().find(|known| known.name() == name)?,
        ))
    }

    pub fn of(self, ledger: &VerifierKey) -> String {
        format!("tiot/{}/{}", ledger.id(), self.name())
    }

    /// The filter for all of a ledger's topics.
    pub fn filter(ledger: &VerifierKey) -> String {
        format!("tiot/{}/+", ledger.id())
    }

    pub fn message(self, ledger: &VerifierKey, payload: impl Into<Vec<u8>>) -> Message {
        Message::new(self.of(ledger), payload)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Blocks => "blocks",
            Self::Checkpoint => "checkpoint",
            Self::Want => "want",
            Self::Cosigned => "cosigned",
            Self::Fork => "fork",
            Self::Challenge => "challenge",
            Self::Answer => "answer",
        }
    }
}

/// The checkpoint in a message, if `key` has signed it.
pub(super) fn signed_checkpoint(payload: &[u8], key: &VerifierKey) -> Result<Checkpoint, Error> {
    /// Room for a score of cosignatures. More would only cost time to check and room to keep.
    const MAX_OCTETS: usize = 4096;
    let text = String::from_utf8_lossy(&payload[..payload.len().min(MAX_OCTETS)]);
    let checkpoint: Checkpoint = text.parse()?;
    checkpoint.check(key)?;
    Ok(checkpoint)
}
