//! What format 2's extensions say: leaves as a whole, and the site's terms.

use std::sync::Arc;

use crate::history::{EntryIndex, Leaf, SitePart, Violation};
use crate::ledger::{Error, View};
use crate::site::{Definition, Terms};

impl View {
    /// An entry with its extensions.
    pub fn decoded(&self, index: EntryIndex) -> Result<Leaf, Error> {
        Leaf::decode(&self.leaf(index)?).map_err(|violation| Error::Invalid(index, violation))
    }

    /// The version of the site that is in force after the first `blocks`, with its terms.
    pub fn definition(&self, blocks: u64) -> Result<Option<Definition>, Error> {
        let Some(start) = self.site_start(blocks)? else {
            return Ok(None);
        };
        let (mut octets, mut terms) = (Vec::new(), Vec::new());
        for (index, part) in self.site_parts(start)? {
            octets.extend(part.octets);
            terms.extend(self.decoded(index)?.additions.terms);
        }
        let invalid = |violation| Error::Invalid(start, violation);
        Ok(Some(Definition {
            site: Arc::new(SitePart::join(&octets).map_err(invalid)?),
            terms: Arc::new(Terms::decode(&terms).ok_or(invalid(Violation::Malformed))?),
        }))
    }
}
