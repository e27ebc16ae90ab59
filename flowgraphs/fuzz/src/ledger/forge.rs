//! What someone can make who has the ledger's key.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ed25519_dalek::Signer;
use sha2::{Digest, Sha256};
use tiot_gateway::history::{Body, Entry, Hash, State};
use tiot_gateway::ledger::{Error, Files};
use tiot_protocol::puzzle;

use super::Ledgers;

/// An export in memory.
pub struct Folder(pub BTreeMap<String, Vec<u8>>);

impl Files for Folder {
    fn file(&self, path: &str, _: u64) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.0.get(path).cloned())
    }
}

impl Ledgers {
    /// The signed note of a checkpoint's three lines.
    pub(super) fn sign(&self, body: &str) -> String {
        let id = hex::decode(self.key.to_string().split('+').nth(1).unwrap()).unwrap();
        let signature = self.keys.signing().sign(body.as_bytes()).to_bytes();
        let signature = BASE64.encode([&id[..], &signature].concat());
        format!("{body}\n\u{2014} {} {signature}\n", self.key.name())
    }

    /// `text`, with a valid signature in place of each that follows a checkpoint.
    pub(super) fn sign_again(&self, text: &str) -> String {
        let mut lines: Vec<String> = text.split_inclusive('\n').map(str::to_owned).collect();
        let signatures = (4..lines.len()).filter(|&n| lines[n].starts_with('\u{2014}'));
        for n in signatures.take(2).collect::<Vec<_>>() {
            let body = lines[n - 4..n - 1].concat();
            lines[n] = self.sign(&body).split_off(body.len() + 1);
        }
        lines.concat()
    }

    pub(super) fn checkpoint_of(&self, leaves: &[Vec<u8>]) -> String {
        let root = BASE64.encode(root(&hashes(leaves)));
        self.sign(&format!("{}\n{}\n{root}\n", self.key.name(), leaves.len()))
    }

    /// The export of 1 to 255 leaves.
    pub(super) fn export_of(&self, leaves: &[Vec<u8>]) -> Folder {
        let framed = |leaf: &Vec<u8>| [&(leaf.len() as u16).to_be_bytes(), &leaf[..]].concat();
        let tile = |level: &str| format!("tile/{level}/000.p/{}", leaves.len());
        Folder(BTreeMap::from([
            ("checkpoint".into(), self.checkpoint_of(leaves).into()),
            ("vkey".into(), format!("{}\n", self.key).into()),
            (tile("0"), hashes(leaves).into_flattened()),
            (tile("entries"), leaves.iter().flat_map(framed).collect()),
        ]))
    }
}

fn hashes(leaves: &[Vec<u8>]) -> Vec<Hash> {
    leaves.iter().map(|leaf| Entry::leaf_hash(leaf)).collect()
}

/// RFC 6962, section 2.1.
fn root(hashes: &[Hash]) -> Hash {
    if let [only] = hashes {
        return *only;
    }
    let (left, right) = hashes.split_at(hashes.len().next_power_of_two() / 2);
    let node = [&[1][..], &root(left), &root(right)].concat();
    Sha256::digest(node).into()
}

/// Gives `entry` the hashes, links and puzzle solutions that it needs to come next.
pub fn mend(state: &State, mut entry: Entry) -> Entry {
    if let Body::Block(block) = &mut entry.body {
        for section in &mut block.sections {
            let (chain, line) = (section.head.chain, state.line(section.head.chain));
            let events: Vec<_> = section.events.iter().map(|it| it.event.clone()).collect();
            section.parent.hash = line.entry.hash;
            section.head.link = line.head.extended(&events).link;
            let seat = || {
                state
                    .site()?
                    .chain(chain)?
                    .seat(section.votes.first()?.device)
            };
            if let Some(seat) = seat().filter(|_| events.len() < 256) {
                let solutions =
                    puzzle::solutions(section.challenge, seat, section.head.link, &events);
                for (record, solution) in section.events.iter_mut().zip(solutions) {
                    record.solution = solution;
                }
            }
        }
    }
    state.entry(entry.time, entry.body)
}
