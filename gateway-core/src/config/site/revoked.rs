//! A device with `revoked = true` keeps its table, and so its key's number, but is out of the site.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::mem::take;

use toml::Spanned;

use super::directory::Directory;
use crate::config::tables::{File, Rule};
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, Names, OneOrMany};
use crate::site::{Handler, MQTT, SCHEDULE, Site, folded};

/// Takes the revoked devices off the air, and gives `file` without them and what needs them.
pub(crate) fn withdraw<'a>(site: &mut Site, file: &'a File) -> Result<Cow<'a, File>, Fault> {
    if !file.device.iter().any(|table| table.revoked) {
        return Ok(Cow::Borrowed(file));
    }
    let directory = Directory::new(site);
    check_names(site, &directory, file)?;
    let mut file = file.clone();
    let tables = file.device.extract_if(.., |table| table.revoked);
    let revoked: BTreeSet<_> = tables.map(|table| folded(table.name.get_ref())).collect();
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
    let used_before = used_triggers(&directory, &file);
    file.chain.retain_mut(|chain| {
        chain.miners.take_if(|miners| !strike(miners, is_revoked));
        let had_rules = !chain.rule.is_empty();
        chain.rule.retain_mut(|rule| survives(rule, is_revoked));
        !had_rules || !chain.rule.is_empty()
    });
    let orphans = &used_before - &used_triggers(&directory, &file);
    let is_used = |device, id| !orphans.contains(&Handler { device, id });
    let schedules = take(&mut site.schedules).into_iter().zip(file.schedule);
    (site.schedules, file.schedule) = schedules
        .filter(|it| is_used(SCHEDULE, it.0.handler))
        .unzip();
    let triggers = take(&mut site.triggers).into_iter().zip(file.trigger);
    (site.triggers, file.trigger) = triggers.filter(|it| is_used(MQTT, it.0.handler)).unzip();
    Ok(Cow::Owned(file))
}

/// A misspelt name must not go unseen in what is about to be struck.
fn check_names(site: &Site, directory: &Directory, file: &File) -> Result<(), Fault> {
    let miners = file.chain.iter().flat_map(|chain| &chain.miners);
    let reserved = file
        .device
        .iter()
        .filter_map(|it| it.reserved_miner.clone());
    for name in miners.flat_map(Names::to_vec).chain(reserved) {
        directory.device(site, &name, name.get_ref())?;
    }
    let rules = file.chain.iter().flat_map(|chain| &chain.rule);
    let mut names = rules.flat_map(|it| consulted(it).chain(it.then.names().to_vec()));
    names.try_for_each(|name| directory.handler(site, &name).map(drop))
}

/// A rule that waits for all its triggers must not settle for fewer, so it goes as a whole. So does
/// one with an `if` on a revoked device, whose last word can no longer be trusted.
fn survives(rule: &mut Rule, is_revoked: impl Fn(&Name) -> bool + Copy) -> bool {
    rule.unless
        .take_if(|conditions| !conditions.strike(is_revoked));
    rule.on_failure
        .take_if(|actions| !actions.strike(is_revoked));
    rule.cancel_on.take_if(|events| !strike(events, is_revoked));
    let lacks = rule
        .when_all
        .iter()
        .flat_map(Names::to_vec)
        .chain(tested(rule))
        .any(|name| is_revoked(&name));
    !lacks
        && rule.when.as_mut().is_none_or(|any| strike(any, is_revoked))
        && rule
            .when_silent
            .as_mut()
            .is_none_or(|any| strike(any, is_revoked))
        && rule.then.strike(is_revoked)
}

/// The handlers whose events a rule looks at.
fn consulted(rule: &Rule) -> impl Iterator<Item = Name> {
    let lists = rule
        .when
        .iter()
        .chain(&rule.when_all)
        .chain(&rule.cancel_on);
    lists.flat_map(Names::to_vec).chain(tested(rule))
}

/// The handlers in a rule's `if` and `unless`.
fn tested(rule: &Rule) -> impl Iterator<Item = Name> {
    let conditions = rule
        .r#if
        .iter()
        .chain(&rule.unless)
        .flat_map(|it| it.to_vec());
    conditions.flat_map(|it| {
        it.table
            .and_then(|it| it.since)
            .into_iter()
            .chain([it.name])
    })
}

/// Strikes names from a list. False if that emptied it.
fn strike(names: &mut Names, is_revoked: impl Fn(&Name) -> bool) -> bool {
    let (struck, left): (Vec<_>, Vec<_>) = names.to_vec().into_iter().partition(is_revoked);
    let survives = struck.is_empty() || !left.is_empty();
    names.0 = Spanned::new(names.0.span(), OneOrMany::Many(left));
    survives
}

fn used_triggers(directory: &Directory, file: &File) -> BTreeSet<Handler> {
    let rules = file.chain.iter().flat_map(|chain| &chain.rule);
    rules
        .flat_map(consulted)
        .filter_map(|name| directory.any_handler(name.get_ref()))
        .collect()
}
