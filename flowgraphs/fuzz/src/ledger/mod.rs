//! Evidence about ledgers, and the two honest ones that it is compared with.

pub mod exports;
mod forge;
pub mod proofs;

use std::path::Path;
use std::sync::{Arc, OnceLock};

use tiot_gateway::history::{Body, Entry, EntryIndex, State};
use tiot_gateway::http::Server;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Author, Checkpoint, Reader, Store, Trust, VerifierKey, View};

/// Two ledgers under one key, which part after their second commit.
pub struct Ledgers {
    server: OnceLock<Server>,
    keys: Keys,
    key: VerifierKey,
    /// For each, its view after every commit.
    views: [Vec<Arc<View>>; 2],
    /// The entries of the first, each with the state before it.
    history: Vec<(State, Entry)>,
    reader: Reader,
}

impl Ledgers {
    pub fn new(folder: &Path) -> Self {
        let keys = Keys::new([7; 32]);
        let write = |name: &str| {
            let mut store = Store::open(&folder.join(name), &keys).unwrap();
            let (mut author, mut views) = (Author::example(), Vec::new());
            for step in 0..5 {
                match step {
                    0 => {}
                    1 => _ = author.fire("smoke-detector:smoke"),
                    2 => _ = author.invoke(name, "door:unlock"),
                    3 => author.append(Body::Recovery("restored".into())),
                    _ => {
                        author.change_site(&Author::EXAMPLE.replace("18:30", "19:00"));
                        author.fire("door:unlock");
                        author.fire("thermometer:cold");
                    }
                }
                author.settle();
                store.commit(&author.take()).unwrap();
                views.push(store.reader().view().unwrap());
            }
            (views, store.reader())
        };
        let ((first, reader), (second, _)) = (write("ana"), write("bo"));
        let (mut state, view) = (State::default(), reader.view().unwrap());
        let step = |index| {
            let (before, entry) = (state.clone(), view.entry(EntryIndex(index)).unwrap());
            state.apply(&entry, entry.hash()).unwrap();
            (before, entry)
        };
        Self {
            server: OnceLock::new(),
            key: VerifierKey::of(&keys.signing()),
            keys,
            views: [first, second],
            history: (0..view.blocks()).map(step).collect(),
            reader,
        }
    }

    /// All of the first ledger.
    fn view(&self) -> &View {
        self.views[0].last().unwrap()
    }

    fn trust(&self, since: Option<&Checkpoint>) -> Trust {
        let mut trust = Trust::default();
        (trust.key, trust.since) = (Some(self.key.clone()), since.cloned());
        trust
    }

    /// The views whose checkpoint says what this one does, each with the number of its ledger.
    fn signed(&self, checkpoint: &Checkpoint) -> Vec<(usize, &View)> {
        let body = |checkpoint: &Checkpoint| {
            let text = checkpoint.to_string();
            text[..text.find("\n\n").unwrap()].to_owned()
        };
        let all = (0..2).flat_map(|n| self.views[n].iter().map(move |view| (n, &**view)));
        let wanted = body(checkpoint);
        let found: Vec<_> = all.filter(|it| body(it.1.checkpoint()) == wanted).collect();
        assert!(!found.is_empty(), "the key never signed {checkpoint}");
        found
    }

    /// Whether one ledger has both, which the key must have signed.
    fn agree(&self, one: &Checkpoint, other: &Checkpoint) -> bool {
        let others = self.signed(other);
        let has_other = |ledger| others.iter().any(|it| it.0 == ledger);
        self.signed(one).iter().any(|it| has_other(it.0))
    }
}
