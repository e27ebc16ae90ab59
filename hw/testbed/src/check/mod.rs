//! One checker for each promise of the protocol. Each compares what was written with what the
//! devices really did.

mod evidence;
mod ledger;
mod progress;
mod property;
mod quorum;
mod registered;

use tiot_gateway::engine::Notice;

pub(crate) use evidence::Evidence;
pub(crate) use ledger::Audit;
pub use property::{Property, Violation};

pub(crate) fn all(evidence: &Evidence<'_>) -> Vec<Violation> {
    type Checker = fn(&Evidence<'_>) -> Vec<String>;
    let checkers: [(Property, Checker); 5] = [
        (Property::Order, |it| it.audit.overtakers(it.truth)),
        (Property::Witnessed, witnessed),
        (Property::Gated, progress::gated),
        (Property::Progress, progress::progress),
        (Property::Explained, progress::explained),
    ];
    let mut faults = evidence.audit.found();
    for (property, checker) in checkers {
        faults.extend(checker(evidence).into_iter().map(|fault| (property, fault)));
    }
    faults.sort_by_key(|&(property, _)| property);
    let violation = |(property, detail)| Violation { property, detail };
    faults.into_iter().map(violation).collect()
}

fn witnessed(evidence: &Evidence<'_>) -> Vec<String> {
    let mut notices = evidence.notices.iter();
    let alarmed = notices.any(|notice| matches!(notice, Notice::Alarm(_)));
    match (evidence.kept, alarmed) {
        (false, false) => vec!["a block was changed or lost, and nobody noticed".to_owned()],
        (true, true) => vec!["an alarm was raised over a sound ledger".to_owned()],
        _ => Vec::new(),
    }
}
