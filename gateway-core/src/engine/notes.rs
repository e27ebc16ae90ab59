//! The notes that wait for the next write. A flood of the log is summed up.

use std::collections::BTreeMap;

use tiot_protocol::{Instant, Span};

use crate::history::{LogKind, Note};

/// The log takes so many lines of one kind in so long a time, and then only counts them.
const FLOOD: (u32, Span) = (20, Span::secs(60));
/// So many notes fit one leaf.
const MAX_IN_LEAF: usize = 64;

#[derive(Default)]
pub(super) struct Notes {
    unwritten: Vec<Note>,
    /// For each kind of line that has come lately.
    floods: BTreeMap<LogKind, Flood>,
}

struct Flood {
    ends: Instant,
    lines: u32,
    /// The subject and the sentence of the last line that was only counted.
    last: Option<(String, String)>,
}

impl Notes {
    pub fn push(&mut self, note: Note) {
        self.unwritten.push(note);
    }

    pub fn push_first(&mut self, note: Note) {
        self.unwritten.insert(0, note);
    }

    pub fn log(&mut self, kind: LogKind, subject: String, detail: String, now: Instant) {
        self.sum_up(now);
        let (ends, lines, last) = (now + FLOOD.1, 0, None);
        let flood = self
            .floods
            .entry(kind)
            .or_insert(Flood { ends, lines, last });
        flood.lines = flood.lines.saturating_add(1);
        if flood.lines > FLOOD.0 {
            flood.last = Some((subject, detail));
        } else {
            self.unwritten.push(Note::Log(kind, subject, detail));
        }
    }

    /// When a flood has to be summed up.
    pub fn next_due(&self) -> Option<Instant> {
        let floods = self.floods.values().filter(|it| it.last.is_some());
        floods.map(|it| it.ends).min()
    }

    /// Writes a line for each flood that has ended by `now`.
    pub fn sum_up(&mut self, now: Instant) {
        for (kind, flood) in self.floods.extract_if(.., |_, it| it.ends <= now) {
            if let Some((subject, last)) = flood.last {
                let more = flood.lines - FLOOD.0;
                let detail = Note::text(format_args!(
                    "{more} more within a minute, the last: {last}"
                ));
                self.unwritten.push(Note::Log(kind, subject, detail));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.unwritten.is_empty()
    }

    /// The oldest notes, as many as one leaf holds.
    pub fn take(&mut self) -> Vec<Note> {
        self.unwritten
            .drain(..self.unwritten.len().min(MAX_IN_LEAF))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_summed_up_and_hides_no_other_kind() {
        let mut notes = Notes::default();
        for number in 0..1000 {
            notes.log(
                LogKind::Refused,
                String::new(),
                format!("frame {number}"),
                Instant(number),
            );
        }
        notes.log(LogKind::Stall, "fire".into(), String::new(), Instant(1000));
        assert_eq!(notes.take().len(), 21);
        notes.sum_up(notes.next_due().unwrap());
        let sum = "980 more within a minute, the last: frame 999";
        assert_eq!(
            notes.take(),
            [Note::Log(LogKind::Refused, String::new(), sum.into())]
        );
    }
}
