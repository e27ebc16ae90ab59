//! The checkers of what was done, and of what was left undone.

use std::collections::BTreeSet;

use tiot_gateway::engine::Notice;

use super::evidence::Evidence;

pub(super) fn gated(evidence: &Evidence<'_>) -> Vec<String> {
    let describe = |&(time, handler): &(tiot_protocol::Instant, _)| {
        let action = evidence.site.handler_name(handler);
        format!(
            "{action} began at {:.3} s with no durable trigger left to cause it",
            time.seconds()
        )
    };
    evidence.truth.unbidden.iter().map(describe).collect()
}

pub(super) fn progress(evidence: &Evidence<'_>) -> Vec<String> {
    let truth = evidence.truth;
    let events = truth
        .unregistered()
        .map(|fired| format!("{} is not registered", fired.name));
    let actions = truth.due.values().flatten().chain(truth.under_way.values());
    let actions = actions.map(|(due, _)| {
        format!(
            "{} is not carried out",
            evidence.site.handler_name(due.action)
        )
    });
    events.chain(actions).collect()
}

pub(super) fn explained(evidence: &Evidence<'_>) -> Vec<String> {
    let mut stalled = BTreeSet::new();
    for notice in &evidence.notices {
        match notice {
            Notice::Stalled(stall) => stalled.insert(stall.chain.as_str()),
            Notice::Resumed(chain) => stalled.remove(chain.as_str()),
            _ => false,
        };
    }
    let waiting = evidence
        .pending
        .iter()
        .map(|&chain| evidence.site.chain_name(chain));
    // In a settled world, a pending event can only be a schedule's that has just fired.
    let unexplained =
        waiting.filter(|chain| !stalled.contains(chain) && !evidence.truth.is_settled());
    unexplained
        .map(|chain| format!("events wait in {chain}, and no reason was given"))
        .collect()
}
