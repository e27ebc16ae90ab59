//! What a node holds for the air's extensions: values, the times of events, and endings.

use heapless::Vec;
use tiot_protocol::extended::Ending;
use tiot_protocol::{CommandNumber, Counter, Instant, Span, Value};

use crate::list;

/// Events without a receipt, actions under way and endings without a receipt, together.
pub(super) const PLACES: usize = 8;
/// An event that has waited less is taken to happen as it arrives, and costs no airtime for its age.
const LEAST_AGE: Span = Span::secs(1);

/// What an [`Extra`] is about, and so what its number and value are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// An event in the outbox: its counter and value.
    Event,
    /// A command under way: its number and value.
    Command,
    /// A command that was declined: its number and the reason.
    Declined,
    /// The same for one that failed.
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extra {
    pub subject: Subject,
    pub number: u32,
    pub value: Option<Value>,
    /// Whether `time` is known, which it may not be after a reset.
    pub is_timed: bool,
    /// When an event happened, in the clock's microseconds. It wraps if that was before the origin.
    pub time: u64,
}

/// At most one for each of the [`PLACES`], oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extras {
    pub list: Vec<Extra, PLACES, u8>,
    /// The clock's origin on a scale that outlasts a reset, or 0 if the board has none.
    pub epoch: u64,
}

impl Extra {
    pub fn age(&self, now: Instant) -> Option<Span> {
        let age = now.0.wrapping_sub(self.time);
        // A time of day that was set back may put the event in the future.
        (self.is_timed && age as i64 >= LEAST_AGE.0 as i64).then_some(Span(age))
    }

    fn is_ending(&self) -> bool {
        matches!(self.subject, Subject::Declined | Subject::Failed)
    }
}

impl Extras {
    /// Every caller has a place for it.
    #[inline(never)]
    pub fn add(&mut self, subject: Subject, number: u32, value: Option<&Value>) {
        let _ = self.list.push(Extra {
            subject,
            number,
            value: value.copied(),
            is_timed: false,
            time: 0,
        });
    }

    /// Says when an event happened, and gives it an extra if it has none.
    #[inline(never)]
    pub fn set_time(&mut self, counter: Counter, time: u64) {
        if self.find(Subject::Event, counter.0).is_none() {
            self.add(Subject::Event, counter.0, None);
        }
        for extra in self.events().filter(|it| it.number == counter.0) {
            (extra.is_timed, extra.time) = (true, time);
        }
    }

    #[inline(never)]
    pub fn find(&self, subject: Subject, number: u32) -> Option<&Extra> {
        let mut all = self.list.iter();
        all.find(|it| it.subject == subject && it.number == number)
    }

    /// Says whether there was one.
    #[inline(never)]
    pub fn remove(&mut self, subject: Subject, number: u32) -> bool {
        let mut all = self.list.iter();
        let index = all.position(|it| it.subject == subject && it.number == number);
        let remove = |index| {
            list::move_to_end(&mut self.list, index);
            self.list.pop();
        };
        index.map(remove).is_some()
    }

    pub fn events(&mut self) -> impl Iterator<Item = &mut Extra> {
        let all = self.list.iter_mut();
        all.filter(|it| it.subject == Subject::Event)
    }

    pub fn endings(&self) -> usize {
        self.list.iter().filter(|it| it.is_ending()).count()
    }

    pub fn oldest_ending(&self) -> Option<Ending> {
        let extra = self.list.iter().find(|it| it.is_ending())?;
        let (number, failed) = (
            CommandNumber(extra.number),
            extra.subject == Subject::Failed,
        );
        Some(Ending::new(number, failed, extra.value))
    }

    /// Drops a command's ending, and says whether it had one.
    pub fn close(&mut self, number: u32) -> bool {
        self.remove(Subject::Declined, number) || self.remove(Subject::Failed, number)
    }

    pub fn close_all(&mut self) {
        while let Some(extra) = self.list.iter().find(|it| it.is_ending()) {
            self.close(extra.number);
        }
    }
}
