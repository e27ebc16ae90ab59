//! Makes the leaves that may come next.

use super::additions::{Detail, Note};
use super::entry::{Block, Body, Entry, Record, Section, SitePart, UnixTime};
use super::leaf::Leaf;
use super::state::State;
use super::violation::Violation;
use crate::site::{Definition, Handler};

/// The most octets of terms in one leaf.
const TERMS_PART: usize = 60_000;

impl State {
    /// Adds to an event's value and time what follows from the site and from its command.
    pub(super) fn complete(&self, record: &Record, mut detail: Detail) -> Detail {
        let target = record.invocation.as_ref().map(|it| it.target);
        let unit = self
            .terms
            .units
            .get(&target.unwrap_or(Handler::of(&record.event)));
        detail.unit = unit.filter(|_| detail.value.is_some()).cloned();
        let terms = record
            .command
            .and_then(|it| self.command_terms(record.event.device, it));
        detail.rule = terms.and_then(|terms| terms.rule.clone());
        detail.conditions = terms.map(|it| it.conditions.clone()).unwrap_or_default();
        detail
    }

    /// The next leaf, with these sections and their events' values and times.
    pub(crate) fn block_leaf(&self, sections: &[(Section, Vec<Detail>)], time: UnixTime) -> Leaf {
        let block = self.block(sections.iter().map(|it| it.0.clone()).collect());
        let events = sections.iter().flat_map(|it| it.0.events.iter().zip(&it.1));
        let details = events.map(|(record, detail)| self.complete(record, detail.clone()));
        let mut leaf = Leaf::from(self.entry(time, block));
        leaf.additions.details = details
            .enumerate()
            .filter(|it| it.1 != Detail::default())
            .collect();
        leaf
    }

    /// The next leaf, with these notes.
    pub(crate) fn notes_leaf(&self, notes: Vec<Note>, time: UnixTime) -> Leaf {
        let mut leaf = Leaf::from(self.entry(time, self.block(Vec::new())));
        leaf.additions.notes = Some(notes);
        leaf
    }

    /// Records a version of the site: gives the next leaves, and moves past them.
    pub fn record_site(
        &mut self,
        site: &Definition,
        time: UnixTime,
    ) -> Result<Vec<Leaf>, Violation> {
        let (terms, mut leaves) = (site.terms.encode(), Vec::new());
        let mut parts = Vec::from_iter(SitePart::split(site).into_iter().map(|it| (it, &[][..])));
        match &mut parts[..] {
            [(only, beside)] if only.octets.len() + terms.len() <= TERMS_PART => *beside = &terms,
            _ => {
                let empty = SitePart {
                    octets: Vec::new(),
                    last: false,
                };
                parts.splice(..0, terms.chunks(TERMS_PART).map(|it| (empty.clone(), it)));
            }
        }
        for (part, terms) in parts {
            let mut leaf = Leaf::from(self.entry(time, Body::Site(part)));
            leaf.additions.terms = terms.to_vec();
            self.apply_leaf(&leaf, Entry::leaf_hash(&leaf.encode()))?;
            leaves.push(leaf);
        }
        Ok(leaves)
    }

    /// The next entry, with this body.
    pub fn entry(&self, time: UnixTime, body: Body) -> Entry {
        Entry {
            previous: self.last.unwrap_or_default().hash,
            time,
            body,
        }
    }

    /// The next block, with these sections.
    pub fn block(&self, sections: Vec<Section>) -> Body {
        Body::Block(Block {
            site: self.site.as_ref().map(|site| site.0).unwrap_or_default(),
            first_event: self.events,
            sections,
        })
    }
}
