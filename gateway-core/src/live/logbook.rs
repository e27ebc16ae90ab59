//! What a running gateway tells the ledger's log of its notices and its radios.

use tiot_protocol::{Instant, Span};

use super::status::Status;
use crate::engine::{DropReason, Gateway, Notice};
use crate::history::LogKind;

/// The reasons for which no working device's frames are dropped.
const REFUSALS: [DropReason; 6] = [
    DropReason::Version,
    DropReason::UnknownDevice,
    DropReason::Forged,
    DropReason::UnknownHandler,
    DropReason::UnknownCause,
    DropReason::BadProposal,
];
/// A neighbour's site can be heard for years, so a radio's refusals are logged this seldom.
const REFUSAL_PAUSE: Span = Span::secs(3600);
/// A radio that has not been up is taken for down after this.
const START: Span = Span::secs(10);

pub(super) struct Logbook {
    started: Instant,
    radios: Vec<Radio>,
}

#[derive(Clone, Default)]
struct Radio {
    was_up: bool,
    is_down: bool,
    /// The counts that the log has, and when it may have more.
    refusals: ([u64; REFUSALS.len()], Instant),
}

impl Logbook {
    pub fn new(gateway: &mut Gateway, now: Instant) -> Self {
        gateway.log(
            now,
            LogKind::Start,
            "",
            concat!("tiot ", env!("CARGO_PKG_VERSION"), " started"),
        );
        Self {
            started: now,
            radios: vec![Radio::default(); gateway.site().radios.len()],
        }
    }

    pub fn notice(gateway: &mut Gateway, notice: &Notice, now: Instant) {
        let (kind, subject) = match notice {
            Notice::Joined(_) => return,
            Notice::Stalled(stall) => (LogKind::Stall, &*stall.chain),
            Notice::Resumed(chain) => (LogKind::Resume, &**chain),
            Notice::Silent(device) => (LogKind::Silent, &**device),
            Notice::Back(device) => (LogKind::Up, &**device),
            Notice::Alarm(_) | Notice::Lost(..) => (LogKind::Alarm, ""),
            Notice::Discarded(name) | Notice::Overloaded(name) | Notice::Runaway(name) => {
                (LogKind::Refused, &**name)
            }
        };
        gateway.log(now, kind, subject, notice);
    }

    /// Logs what has changed on the radios. `is_last` says that there will be no later chance.
    pub fn radios(&mut self, gateway: &mut Gateway, status: &Status, now: Instant, is_last: bool) {
        for ((known, radio), listed) in self
            .radios
            .iter_mut()
            .zip(&status.radios)
            .zip(&status.site.radios)
        {
            let (name, report) = (&listed.name, &radio.report);
            known.was_up |= report.up;
            let is_down = !report.up && (known.was_up || now - self.started >= START);
            if !is_last && std::mem::replace(&mut known.is_down, is_down) != is_down {
                let problem = report
                    .problem
                    .as_deref()
                    .unwrap_or("its driver does not say why");
                match is_down {
                    true => gateway.log(
                        now,
                        LogKind::Down,
                        name,
                        format_args!("radio {name} is down: {problem}"),
                    ),
                    false => {
                        gateway.log(now, LogKind::Up, name, format_args!("radio {name} is up"))
                    }
                }
            }
            let counts = REFUSALS.map(|it| radio.counts.dropped.get(&it).copied().unwrap_or(0));
            let (logged, next) = known.refusals;
            if counts != logged && (next <= now || is_last) {
                let new = (0..counts.len()).filter(|&it| counts[it] > logged[it]);
                let list = Vec::from_iter(
                    new.map(|it| format!("{} {}", counts[it] - logged[it], REFUSALS[it].name())),
                );
                gateway.log(
                    now,
                    LogKind::Refused,
                    name,
                    format_args!("radio {name} refused frames: {}", list.join(", ")),
                );
                known.refusals = (counts, now + REFUSAL_PAUSE);
            }
        }
    }
}
