//! Proofs that verify offline: that an event is in a ledger, and that a ledger only grew.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use serde::{Deserialize, Serialize};

use super::walk::fork;
use crate::history::{Body, Entry, EntryIndex, EventIndex, Hash, SitePart, UnixTime};
use crate::ledger::tlog::checkpoint::parse_hash;
use crate::ledger::tlog::tree::{self, Tree};
use crate::ledger::{Checkpoint, Error, Found, Trust, VerifierKey, View};

const HEADER: &str = "c2sp.org/tlog-proof@v1";

/// The `extra` line of an event's proof, in postcard's encoding.
#[derive(Serialize, Deserialize)]
struct Extra {
    /// The block.
    leaf: Vec<u8>,
    event: EventIndex,
    /// The leaves that record the site, which gives the event its name, with their audit paths.
    site: Vec<(Vec<u8>, Vec<Hash>)>,
    key: String,
}

/// What a proof establishes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Proven {
    /// The key that the checkpoint was checked with.
    pub key: VerifierKey,
    /// The checkpoint.
    pub checkpoint: Checkpoint,
    /// The event under it, with its time and block. A consistency proof has none.
    pub event: Option<(String, UnixTime, EntryIndex)>,
}

impl View {
    /// The proof that an event is under this view's checkpoint, as a c2sp.org/tlog-proof.
    pub fn inclusion_proof(&self, event: &Found) -> Result<String, Error> {
        let path = |index: EntryIndex| self.stored.inclusion(index.0, self.blocks());
        let parts = self.site_parts(
            event
                .entry()
                .block()
                .map(|block| block.site)
                .unwrap_or_default(),
        )?;
        let site = parts
            .into_iter()
            .map(|(index, _)| Ok((self.leaf(index)?, path(index)?)));
        let extra = Extra {
            leaf: self.leaf(event.block)?,
            event: event.index,
            site: site.collect::<Result<_, Error>>()?,
            key: self.key().to_string(),
        };
        let extra =
            BASE64.encode(postcard::to_stdvec(&extra).expect("a Vec has room for any proof"));
        Ok(self.proof(
            &format!("{HEADER}\nextra {extra}\nindex {}", event.block),
            &path(event.block)?,
        ))
    }

    /// The proof that this view extends its first `old` blocks, in the form that a
    /// c2sp.org/tlog-witness takes.
    pub fn consistency_proof(&self, old: u64) -> Result<String, Error> {
        if old > self.blocks() {
            return Err(Error::NotFound(format!(
                "the ledger has {} blocks, not {old}",
                self.blocks()
            )));
        }
        Ok(self.proof(
            &format!("old {old}"),
            &self.stored.consistency(old, self.blocks())?,
        ))
    }

    fn proof(&self, opening: &str, hashes: &[Hash]) -> String {
        let lines: String = hashes
            .iter()
            .map(|hash| BASE64.encode(hash) + "\n")
            .collect();
        format!("{opening}\n{lines}\n{}", self.checkpoint())
    }
}

/// Checks either kind of proof. A consistency proof needs the key and the earlier checkpoint.
pub fn verify_proof(text: &str, trust: &Trust) -> Result<Proven, Error> {
    let (opening, checkpoint) = text.split_once("\n\n").ok_or_else(malformed)?;
    let checkpoint: Checkpoint = checkpoint.parse()?;
    let hashes = |lines: &[&str]| {
        lines
            .iter()
            .map(|line| parse_hash(line).ok_or_else(malformed))
            .collect::<Result<Vec<_>, _>>()
    };
    match &opening.split('\n').collect::<Vec<_>>()[..] {
        [HEADER, extra, index, path @ ..] => {
            let extra = extra
                .strip_prefix("extra ")
                .and_then(|extra| BASE64.decode(extra).ok());
            let Some(Ok((extra, []))) = extra.as_deref().map(postcard::take_from_bytes::<Extra>)
            else {
                return Err(malformed());
            };
            let key = trust.check(Some(extra.key.parse()?), &checkpoint)?;
            match &trust.since {
                Some(since) if since.size() < checkpoint.size() => {
                    let problem = "an event's proof cannot show that it extends an earlier checkpoint; that takes a consistency proof";
                    return Err(Error::Request(problem.into()));
                }
                Some(since) if since.head() != checkpoint.head() => return Err(fork(since.size())),
                _ => {}
            }
            let event = check_event(
                &checkpoint,
                EntryIndex(number("index ", index)?),
                &hashes(path)?,
                &extra,
            )?;
            Ok(Proven {
                key,
                checkpoint,
                event: Some(event),
            })
        }
        [old, proof @ ..] => {
            let old = number("old ", old)?;
            let since = trust
                .since
                .as_ref()
                .filter(|since| since.size() == old && trust.key.is_some());
            let lacking = || {
                Error::Request(format!(
                    "this consistency proof needs the key and the checkpoint of {old} blocks"
                ))
            };
            let (since, key) = (since.ok_or_else(lacking)?, trust.check(None, &checkpoint)?);
            if !tree::extends(checkpoint.head(), since.head(), &hashes(proof)?) {
                return Err(Error::Evidence(
                    "the proof does not lead from the earlier checkpoint to its own".into(),
                ));
            }
            Ok(Proven {
                key,
                checkpoint,
                event: None,
            })
        }
        [] => Err(malformed()),
    }
}

fn check_event(
    checkpoint: &Checkpoint,
    index: EntryIndex,
    path: &[Hash],
    extra: &Extra,
) -> Result<(String, UnixTime, EntryIndex), Error> {
    let included = |index: EntryIndex, leaf: &[u8], path: &[Hash]| {
        if !tree::includes(checkpoint.head(), (index.0, Entry::leaf_hash(leaf)), path) {
            return Err(Error::Altered(
                index,
                "the proof does not lead from it to the checkpoint's root".into(),
            ));
        }
        Entry::decode(leaf).map_err(|violation| Error::Invalid(index, violation))
    };
    let entry = included(index, &extra.leaf, path)?;
    let start = entry.block().ok_or_else(malformed)?.site;
    let (mut octets, mut complete) = (Vec::new(), false);
    for (offset, (leaf, path)) in (0..).zip(&extra.site) {
        match included(EntryIndex(start.0.saturating_add(offset)), leaf, path)?.body {
            Body::Site(part) if !complete => {
                octets.extend(part.octets);
                complete = part.last;
            }
            _ => return Err(malformed()),
        }
    }
    let site = SitePart::join(&octets).map_err(|violation| Error::Invalid(start, violation))?;
    let found = Found::within(Arc::new(entry), index, extra.event)
        .filter(|_| complete)
        .ok_or_else(malformed)?;
    Ok((found.record().id(&site), found.record().time, index))
}

/// The number in a line, which has no sign and no leading zero.
fn number(label: &str, line: &str) -> Result<u64, Error> {
    let digits = line.strip_prefix(label).ok_or_else(malformed)?;
    digits
        .parse()
        .ok()
        .filter(|number: &u64| number.to_string() == digits)
        .ok_or_else(malformed)
}

fn malformed() -> Error {
    Error::Evidence("the proof is malformed".into())
}
