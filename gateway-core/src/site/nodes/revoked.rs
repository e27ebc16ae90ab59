//! A device with `revoked = true` keeps its table, and so its key's number, but is out of the site.

use std::collections::BTreeSet;

use toml::Spanned;

use crate::site::file::{File, Name, Names, OneOrMany, Rule};
use crate::site::{Site, folded};

/// Takes the revoked devices off the air, and out of what is still to be read of `file`.
pub(in crate::site) fn withdraw_revoked(site: &mut Site, file: &mut File) {
    let tables = file.device.extract_if(.., |table| table.revoked);
    let revoked: BTreeSet<_> = tables.map(|table| folded(table.name.get_ref())).collect();
    if revoked.is_empty() {
        return;
    }
    for device in &mut site.devices {
        device
            .radio
            .take_if(|_| revoked.contains(&folded(&device.name)));
    }
    // This takes `device` as well as `device:handler`.
    let is_revoked = |name: &Name| {
        let device = name.get_ref().split(':').next().unwrap_or_default();
        revoked.contains(&folded(device))
    };
    let reserved = file
        .device
        .iter_mut()
        .map(|table| &mut table.reserved_miner);
    for miner in reserved.chain([&mut file.reserved_miner]) {
        miner.take_if(|miner| is_revoked(miner));
    }
    let used_before = used_schedules(file);
    file.chain.retain_mut(|chain| {
        chain.miners.take_if(|miners| !strike(miners, is_revoked));
        let had_rules = !chain.rule.is_empty();
        chain.rule.retain_mut(|rule| survives(rule, is_revoked));
        !had_rules || !chain.rule.is_empty()
    });
    let orphans = &used_before - &used_schedules(file);
    file.schedule
        .retain(|table| !orphans.contains(&folded(table.name.get_ref())));
}

/// A rule that waits for all its triggers must not settle for fewer, so it goes as a whole.
fn survives(rule: &mut Rule, is_revoked: impl Fn(&Name) -> bool + Copy) -> bool {
    let mut needed = rule.when_all.iter().flat_map(Names::to_vec);
    !needed.any(|name| is_revoked(&name))
        && rule.when.as_mut().is_none_or(|any| strike(any, is_revoked))
        && strike(&mut rule.then, is_revoked)
}

/// Strikes names from a list. False if that emptied it.
fn strike(names: &mut Names, is_revoked: impl Fn(&Name) -> bool) -> bool {
    let (struck, left): (Vec<_>, Vec<_>) = names.to_vec().into_iter().partition(is_revoked);
    let survives = struck.is_empty() || !left.is_empty();
    names.0 = Spanned::new(names.0.span(), OneOrMany::Many(left));
    survives
}

fn used_schedules(file: &File) -> BTreeSet<String> {
    let rules = file.chain.iter().flat_map(|chain| &chain.rule);
    let triggers = rules.flat_map(|rule| rule.when.iter().chain(&rule.when_all));
    let schedule = |trigger: Name| {
        let (owner, name) = trigger.get_ref().split_once(':')?;
        (folded(owner) == "schedule").then(|| folded(name))
    };
    triggers
        .flat_map(Names::to_vec)
        .filter_map(schedule)
        .collect()
}
