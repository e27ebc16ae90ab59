//! Verifies a store: its tiles, its checksums and parity, and that its indexes are those that its
//! leaves give.

use super::walk::{LeafHashes, walk};
use crate::history::{Entry, EntryIndex, Hash};
use crate::ledger::store::sealed::files::segment_name;
use crate::ledger::store::sealed::tail::Tail;
use crate::ledger::store::stored::Stored;
use crate::ledger::{Error, Report, Trust, View};

impl View {
    /// Does what [`verify`](crate::ledger::verify()) does, and checks the indexes that queries
    /// use. Damage fails it even where parity covers that.
    pub fn verify(&self, trust: &Trust) -> Result<Report, Error> {
        // A running gateway's tail grows meanwhile.
        let tail = self.stored.tail().clone();
        let (size, segments) = (tail.tree.size(), tail.segments.len());
        let (stored, mut rebuilt) = (
            Stored::new(self.stored.sealed.clone(), tail),
            Tail::default(),
        );
        let mut visit = |leaf: &[u8], entry: &Entry, hash: Hash| {
            rebuilt.push(leaf, entry, hash);
            if rebuilt.is_full() && rebuilt.segments.len() < segments {
                let (name, (contents, next)) =
                    (segment_name(rebuilt.segments.len()), rebuilt.cut());
                if stored.sealed.whole(&name)? != contents {
                    let path = stored.sealed.path(&name);
                    return Err(Error::Damaged(format!(
                        "the indexes in {} do not match its blocks",
                        path.display()
                    )));
                }
                rebuilt = next;
            }
            Ok(())
        };
        let mut report = walk(self, trust, LeafHashes::Skip, &mut visit)?;
        for index in self.blocks()..size {
            let leaf = stored.leaves(index..index + 1)?.octets;
            let entry = Entry::decode(&leaf)
                .map_err(|violation| Error::Invalid(EntryIndex(index), violation))?;
            visit(&leaf, &entry, Entry::leaf_hash(&leaf))?;
        }
        if rebuilt != *stored.tail() || report.events != self.events() {
            return Err(Error::Damaged(
                "the indexes in its manifest do not match the blocks".into(),
            ));
        }
        if let [first, others @ ..] = &self.damage()[..] {
            return Err(Error::Damaged(match others.len() {
                0 => first.clone(),
                more => format!("{first}, and {more} more of its files are damaged"),
            }));
        }
        report.unsigned = size - self.blocks();
        Ok(report)
    }
}
