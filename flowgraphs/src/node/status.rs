//! Tells the user how the node is doing, once for each change.

use std::mem::replace;
use std::time::{Duration, Instant};

use tiot_node::Node;
use tracing::{error, info, warn};

/// Several hellos fit into this on all but the slowest radios.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Membership {
    Joined,
    Calling { since: Instant, warned: bool },
    Disputing,
}

pub(super) struct Status {
    name: String,
    membership: Membership,
    radio_fault: Option<String>,
    dropped_values: u32,
    forgotten_events: u32,
}

impl Status {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            membership: calling(),
            radio_fault: None,
            dropped_values: 0,
            forgotten_events: 0,
        }
    }

    pub fn watch(&mut self, node: &Node) {
        let name = &self.name;
        let (dropped, forgotten) = (node.dropped_values(), node.forgotten_events());
        if replace(&mut self.dropped_values, dropped) < dropped {
            warn!(
                "the gateway is too old to take values, so events of {name} are registered without them ({dropped} so far)"
            );
        }
        if replace(&mut self.forgotten_events, forgotten) < forgotten {
            warn!(
                "{name}'s saved state is an old copy or was damaged: the gateway has {forgotten} later events. New ones follow on from those"
            );
        }
        self.membership = match (self.membership, node.disputes_ledger(), node.has_joined()) {
            (Membership::Disputing, true, _) | (Membership::Joined, false, true) => return,
            (_, true, _) => {
                error!(
                    "{name} refuses to vote: the gateway's ledger is not the one that it witnessed. \
                     If you restored or replaced that ledger, run `tiot recover`"
                );
                Membership::Disputing
            }
            (_, false, true) => {
                info!("{name} has joined");
                Membership::Joined
            }
            (
                Membership::Calling {
                    since,
                    warned: false,
                },
                ..,
            ) if since.elapsed() > PATIENCE => {
                warn!(
                    "{name} gets no welcome, and keeps calling. If the gateway is running and in \
                     reach, this key was replaced or revoked, or the node's saved state was lost; \
                     `tiot provision rotate` gives it a new key"
                );
                Membership::Calling {
                    since,
                    warned: true,
                }
            }
            (Membership::Calling { .. }, ..) => return,
            _ => calling(),
        };
    }

    pub fn radio_failed(&mut self, error: &anyhow::Error) {
        let fault = format!("{error:#}");
        if self.radio_fault.as_ref() != Some(&fault) {
            warn!("{fault}; trying again");
            self.radio_fault = Some(fault);
        }
    }

    pub fn radio_works(&mut self) {
        if self.radio_fault.take().is_some() {
            info!("the radio works again");
        }
    }
}

fn calling() -> Membership {
    Membership::Calling {
        since: Instant::now(),
        warned: false,
    }
}
