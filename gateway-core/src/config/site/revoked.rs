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
    let lists = rules.flat_map(|it| it.when.iter().chain(&it.when_all).chain([&it.then]));
    let mut names = lists.flat_map(Names::to_vec);
    names.try_for_each(|name| directory.handler(site, &name).map(drop))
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

fn used_triggers(directory: &Directory, file: &File) -> BTreeSet<Handler> {
    let rules = file.chain.iter().flat_map(|chain| &chain.rule);
    let triggers = rules.flat_map(|rule| rule.when.iter().chain(&rule.when_all));
    triggers
        .flat_map(Names::to_vec)
        .filter_map(|name| directory.any_handler(name.get_ref()))
        .collect()
}
