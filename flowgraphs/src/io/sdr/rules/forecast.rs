//! How much of a duty cycle a site's chains will take.

use std::collections::BTreeSet;

use tiot_gateway::site::{Chain, RadioId, SCHEDULE, Site};
use tiot_protocol::{DeviceId, Span, quorum};

use super::bands::Band;

/// The site file cannot say how often a sensor fires. There should be room for once a minute.
const FIRINGS_AN_HOUR: f64 = 60.0;

// The usual sizes of the gateway's packets, in octets.
const COMMAND: usize = 17;
const BALLOT: usize = 25;
const CATCH_UP: [usize; 2] = [12, 4];
const SEAL: [usize; 2] = [12, 11];

/// About how long the gateway transmits on `radio` when all the rules of a chain fire once, and
/// no frame is lost.
pub fn airtime_of_firing(site: &Site, chain: &Chain, radio: RadioId) -> Span {
    let link = site.radios[radio.0].link;
    let radio_of = |device: &DeviceId| site.device(*device)?.radio;
    let is_here = |device: &DeviceId| radio_of(device) == Some(radio);
    let actions = || chain.rules.iter().flat_map(|rule| &rule.actions);
    let events = 1 + actions().count();
    let commands = actions().filter(|action| is_here(&action.device)).count();

    let mut miners: Vec<_> = chain.miners.iter().filter_map(radio_of).collect();
    miners.sort_by_key(|id| site.radios[id.0].link.phy.packet_airtime(BALLOT));
    let votes = miners
        .iter()
        .take(quorum(miners.len()))
        .any(|&r| r == radio);
    let involved = chain.handlers().map(|handler| handler.device);
    let involved: BTreeSet<_> = involved.chain(chain.miners.iter().copied()).collect();
    let sealed = involved.into_iter().filter(is_here).count();
    if sealed == 0 {
        return Span::ZERO;
    }

    let packets = |count: usize, octets| link.phy.packet_airtime(octets) * count as u32;
    packets(commands, COMMAND)
        + packets(if votes { events } else { 0 }, BALLOT)
        + packets(
            miners.contains(&radio).into(),
            CATCH_UP[0] + CATCH_UP[1] * events,
        )
        + packets(1, SEAL[0] + SEAL[1] * sealed)
        + link.wake_interval.unwrap_or_default()
}

/// Says so if the chains do not fit the budget that these radios share.
pub(super) fn warning(site: &Site, band: Band, radios: &[RadioId]) -> Option<String> {
    let allowed = band.allowance()?.seconds();
    // Seconds an hour for the schedules, and seconds for one firing of every other chain.
    let (mut scheduled, mut round) = (0.0, 0.0);
    let mut dearest = (0.0, "", 0.0);
    for (_, chain) in site.live_chains().filter(|(_, chain)| !chain.isolated) {
        let airtime = |&radio| airtime_of_firing(site, chain, radio).seconds();
        let cost: f64 = radios.iter().map(airtime).sum();
        let (timed, spontaneous) = firings(site, chain);
        scheduled += cost * timed;
        round += if spontaneous { cost } else { 0.0 };
        let hourly = cost * (timed + FIRINGS_AN_HOUR * f64::from(spontaneous));
        if hourly > dearest.0 {
            dearest = (hourly, &chain.name, cost);
        }
    }
    let problem = if scheduled > allowed {
        format!("the schedules alone need about {scheduled:.1} s")
    } else if scheduled + round * FIRINGS_AN_HOUR > allowed {
        let times = ((allowed - scheduled) / round).floor();
        format!("that is enough for each chain to fire only about {times} times")
    } else {
        return None;
    };
    let names: Vec<_> = (radios.iter().map(|id| site.radios[id.0].name.as_str())).collect();
    Some(format!(
        "the duty cycle of {band} gives radio {} {allowed} s an hour, and {problem} (chain {} \
         takes {:.0} ms a firing); use a faster PHY or a band with a higher duty cycle",
        names.join(" and "),
        dearest.1,
        dearest.2 * 1e3
    ))
}

/// How often an hour schedules start a chain, and whether anything else does.
fn firings(site: &Site, chain: &Chain) -> (f64, bool) {
    let actions: BTreeSet<_> = chain.rules.iter().flat_map(|rule| &rule.actions).collect();
    let triggers = chain.rules.iter().flat_map(|rule| &rule.triggers);
    let roots: BTreeSet<_> = triggers.filter(|it| !actions.contains(it)).collect();
    let timed = site.schedules.iter().filter(|schedule| {
        (roots.iter()).any(|root| root.device == SCHEDULE && root.id == schedule.handler)
    });
    (
        timed.map(|it| 3600.0 / it.period.seconds()).sum(),
        roots.iter().any(|root| root.device != SCHEDULE),
    )
}
