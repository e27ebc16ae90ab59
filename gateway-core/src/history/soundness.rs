//! Checks on a recorded site, which comes from whoever wrote the ledger and not from our parser.

use std::collections::BTreeSet;

use tiot_protocol::{DeviceId, MAX_CAUSES, MAX_MINERS};

use super::Violation;
use crate::site::{AGENTS, Chain, Definition, Site, check_name, folded, is_agent};

/// Checks a site, which follows `old` unless it is the first.
pub(super) fn check(old: Option<&Site>, new: &Definition) -> Result<(), Violation> {
    if !has_clear_names(new) {
        Err(Violation::Site("has a malformed or repeated name"))
    } else if !has_sound_references(new) || !has_sound_terms(new) {
        Err(Violation::Site(
            "names a radio, miner or handler that it lacks",
        ))
    } else if old.is_some_and(|old| !keeps_names(old, new)) {
        Err(Violation::Site(
            "renames or drops a device, handler or chain",
        ))
    } else {
        Ok(())
    }
}

/// Terms that name what the site lacks are never met, but a command must have a target.
fn has_sound_terms(site: &Definition) -> bool {
    site.terms.rules.iter().all(|(&id, terms)| {
        let mut fallbacks = terms.on_failure.iter().map(|it| it.0);
        site.rule(id).is_some()
            && fallbacks.all(|it| site.handler(it).is_some() && !is_agent(it.device))
    })
}

/// Otherwise two events could have one id.
fn has_clear_names(site: &Site) -> bool {
    fn distinct<'a>(mut names: impl ExactSizeIterator<Item = &'a String>, most: usize) -> bool {
        let mut seen = BTreeSet::new();
        names.len() <= most && names.all(|name| seen.insert(folded(name)))
    }
    let is_name = |name: &str| check_name(name).is_ok();
    let own_name =
        |chain: &Chain| is_name(chain.name.strip_prefix("isolated:").unwrap_or(&chain.name));
    site.devices
        .iter()
        .map(|device| &device.name)
        .take(AGENTS.len())
        .eq(AGENTS)
        && distinct(site.devices.iter().map(|device| &device.name), 1 << 16)
        && distinct(site.chains.iter().map(|chain| &chain.name), 1 << 16)
        && site.chains.iter().all(own_name)
        && site.devices.iter().all(|device| {
            let handlers = || device.handlers.iter().map(|handler| &handler.name);
            is_name(&device.name)
                && handlers().all(|name| is_name(name))
                && distinct(handlers(), 1 << 8)
        })
}

fn has_sound_references(site: &Site) -> bool {
    let on_air = |id: &DeviceId| {
        site.device(*id)
            .is_some_and(|device| device.radio.is_some())
    };
    let sound = |chain: &Chain| {
        chain.miners.len() <= MAX_MINERS
            && chain.miners.iter().all(on_air)
            && BTreeSet::from_iter(&chain.miners).len() == chain.miners.len()
            && chain
                .handlers()
                .all(|handler| site.handler(handler).is_some())
            && chain.rules.iter().all(|rule| {
                (!rule.all || rule.triggers.len() <= MAX_CAUSES)
                    && rule.actions.iter().all(|action| on_air(&action.device))
            })
    };
    site.live_devices()
        .all(|(id, _, radio)| !is_agent(id) && radio.0 < site.radios.len())
        && site.chains.iter().all(sound)
        && site
            .chain(site.fallback)
            .is_some_and(|chain| chain.isolated)
}

/// Otherwise a new version could change what old events mean.
fn keeps_names(old: &Site, new: &Site) -> bool {
    fn extends<T>(old: &[T], new: &[T], same: impl Fn(&T, &T) -> bool) -> bool {
        old.len() <= new.len() && old.iter().zip(new).all(|(old, new)| same(old, new))
    }
    extends(&old.chains, &new.chains, |old, new| {
        (&old.name, old.isolated) == (&new.name, new.isolated)
    }) && extends(&old.devices, &new.devices, |old, new| {
        old.name == new.name && extends(&old.handlers, &new.handlers, |a, b| a.name == b.name)
    })
}
