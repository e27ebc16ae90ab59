//! Replays a ledger, from as late a point as it remembers.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::history::{EntryIndex, Hash, Leaf, LogKind, Note, Outcome, State, UnixTime};
use crate::ledger::{Error, View};
use crate::lock;

/// So many points are remembered, evenly spread, and at least so many entries apart.
const POINTS: (usize, u64) = (256, 256);

/// Answers the questions that take a replay. The first costs as much as verifying the ledger, and
/// later ones start from points that it has remembered. Use one for one ledger only.
#[derive(Default)]
pub struct Replayer(Mutex<Vec<Point>>);

/// The site after some entry.
#[derive(Clone, Default)]
pub(super) struct Point {
    pub state: State,
    /// The latest time of any entry so far.
    pub time: UnixTime,
    /// The stalls, silences, radios and brokers that the log has as not over, by kind and subject.
    pub troubles: BTreeMap<(LogKind, String), String>,
    /// Since when the log has the gateway as stopped.
    pub stopped: Option<UnixTime>,
}

impl Replayer {
    /// The last point that it remembers from before `time`.
    pub(super) fn before(&self, view: &View, time: UnixTime) -> Point {
        let fits = |it: &&Point| it.time < time && it.state.next_entry().0 <= view.blocks();
        lock(&self.0)
            .iter()
            .rfind(fits)
            .cloned()
            .unwrap_or_default()
    }

    /// The leaf after a point, with its stored octets' hash.
    pub(super) fn next(view: &View, point: &Point) -> Result<Option<(Leaf, Hash)>, Error> {
        let index = point.state.next_entry();
        (index.0 < view.blocks())
            .then(|| view.hashed_leaf(index))
            .transpose()
    }

    /// Moves a point past its next leaf.
    pub(super) fn advance(
        &self,
        point: &mut Point,
        (leaf, hash): &(Leaf, Hash),
    ) -> Result<Vec<Outcome>, Error> {
        let EntryIndex(index) = point.state.next_entry();
        let outcomes = point.state.follow(leaf, *hash);
        let outcomes = outcomes.map_err(|fault| Error::Invalid(EntryIndex(index), fault))?;
        point.time = point.time.max(leaf.entry.time);
        for note in leaf.additions.notes.iter().flatten() {
            if let Note::Log(kind, subject, detail) = note {
                point.note(*kind, subject, detail, leaf.entry.time);
            }
        }
        if index % POINTS.1 == 0 {
            let mut points = lock(&self.0);
            let spacing = (index / POINTS.0 as u64).next_power_of_two().max(POINTS.1);
            if index % spacing == 0
                && points
                    .last()
                    .is_none_or(|it| it.state.next_entry().0 <= index)
            {
                points.retain(|it| (it.state.next_entry().0 - 1) % spacing == 0);
                points.push(point.clone());
            }
        }
        Ok(outcomes)
    }
}

impl Point {
    fn note(&mut self, kind: LogKind, subject: &str, detail: &str, time: UnixTime) {
        match kind {
            LogKind::Stall | LogKind::Down | LogKind::Silent => {
                self.troubles
                    .insert((kind, subject.to_owned()), detail.to_owned());
            }
            LogKind::Resume => drop(self.troubles.remove(&(LogKind::Stall, subject.to_owned()))),
            LogKind::Up => self
                .troubles
                .retain(|it, _| it.0 == LogKind::Stall || it.1 != subject),
            LogKind::Stop => self.stopped = Some(time),
            // A new run of the gateway finds its troubles afresh.
            LogKind::Start => (self.stopped, self.troubles) = Default::default(),
            _ => {}
        }
    }
}
