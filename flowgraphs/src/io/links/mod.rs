//! Radios that deal in frames: UDP and serial ports.

mod allowance;
mod outbox;
mod serial;
mod udp;

use std::sync::mpsc;

use anyhow::Context;
use tiot_gateway::live::Live;
use tiot_gateway::site::links::{self, Carrier, Link};
use tiot_gateway::site::{Handler, Site, SiteError, SiteFile, nodes, sdr};
use tiot_protocol::HandlerId;

pub(crate) use allowance::Allowance;
use outbox::Outbox;
pub(crate) use serial::channel;

use super::sdr::rules::{Forbidden, Regulator};

/// The most packets that wait for a link's thread.
const MAX_PACKETS: usize = 256;
/// 25 mW.
const EU868_DBM: i8 = 14;

/// Checks the site's links and nodes, and gives warnings.
pub fn warnings(file: &SiteFile, site: &Site) -> Result<Vec<String>, SiteError> {
    let (links, nodes) = (links::read(file, site)?, nodes::read(file, site)?);
    let sdrs = sdr::sdrs(file, site)?;
    let shared = |link: &&Link| sdrs.iter().any(|sdr| sdr.radios.contains(&link.radio));
    if let Some(link) = links.iter().find(shared) {
        let name = &site.radios[link.radio.0].name;
        return Err(SiteError {
            path: Some(file.path().to_owned()),
            line: None,
            message: format!("radio {name} has both an [[sdr]] and a [[link]]; remove one"),
        });
    }
    let mut warnings = Vec::from_iter(nodes.iter().filter_map(|node| unbound(node, site)));
    let permission = sdr::permission(file)?;
    for node in nodes
        .iter()
        .filter(|_| permission.region == Some(sdr::Region::Eu868))
    {
        if matches!(&node.via, nodes::Via::Sx1276(chip) if chip.power_dbm > EU868_DBM) {
            let name = site.device_name(node.device);
            warnings.push(format!("node {name}: most bands of EU868 allow {EU868_DBM} dBm ERP, and its power_dbm is more"));
        }
    }
    if !permission.transmit {
        let dongles = links.iter().filter(|link| has_dongle(link));
        let dongles = dongles.map(|link| format!("radio {}", site.radios[link.radio.0].name));
        let nodes = nodes
            .iter()
            .filter(|node| !matches!(node.via, nodes::Via::Udp(_)));
        let nodes = nodes.map(|node| format!("node {}", site.device_name(node.device)));
        warnings.extend(
            dongles
                .chain(nodes)
                .map(|name| format!("{name}: {}", Forbidden::Off)),
        );
    }
    Ok(warnings)
}

/// A node with outputs is unlikely to have its standard output read, where other commands go.
fn unbound(node: &nodes::Node, site: &Site) -> Option<String> {
    node.outputs.first()?;
    let rules = || site.live_chains().flat_map(|(_, chain)| &chain.rules);
    // A handler that nothing reports or waits for can only be there for users' commands.
    let is_commanded = |handler: &Handler| {
        rules().any(|rule| rule.actions.contains(handler))
            || !(rules().any(|rule| rule.triggers.contains(handler))
                || node.inputs.iter().any(|input| input.handler == handler.id))
    };
    let (device, count) = (node.device, site.device(node.device)?.handlers.len());
    let ids = (0..count as u8).map(HandlerId);
    let unbound = ids.filter(|&id| node.outputs.iter().all(|output| output.handler != id));
    let commanded = unbound
        .map(|id| Handler { device, id })
        .filter(is_commanded);
    let names = Vec::from_iter(commanded.map(|handler| site.handler_name(handler)));
    names.first()?;
    Some(format!(
        "node {} has no [[node.output]] for {}, so such a command is only printed, and recorded as done",
        site.device_name(node.device),
        names.join(", ")
    ))
}

fn has_dongle(link: &Link) -> bool {
    matches!(&link.carrier, Carrier::Serial(port) if !port.wired)
}

/// Attaches the site's links to its gateway. They run for as long as it does.
pub fn start(file: &SiteFile, live: &mut Live, regulator: &Regulator) -> anyhow::Result<()> {
    for link in links::read(file, live.site())? {
        let radio = live.site().radios[link.radio.0].clone();
        let (packets, to_send) = mpsc::sync_channel(MAX_PACKETS);
        let outbox = Outbox {
            packets,
            gauge: live.port(link.radio).gauge().clone(),
            latency: link.latency,
        };
        let port = live.attach(link.radio, outbox)?;
        let started = match link.carrier {
            Carrier::Udp(address) => udp::start(address, &radio.name, port, to_send),
            Carrier::Serial(line) => {
                let permit = (!line.wired).then(|| regulator.permit(&radio));
                serial::start(line, (&radio, link.latency), permit, port, to_send)
            }
        };
        started.with_context(|| format!("radio {}", radio.name))?;
    }
    Ok(())
}
