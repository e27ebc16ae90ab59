//! `tiot provision log`: what the recorded versions of the site say about devices and keys.

use std::path::PathBuf;

use serde_json::json;
use tiot_gateway::history::{Body, EntryIndex, SitePart};
use tiot_gateway::ledger::{Error, Reader};
use tiot_gateway::provenance::printable;
use tiot_gateway::site::{Device, Site};

use crate::cli::failure::Failure;
use crate::cli::output::{print, print_json};

#[derive(clap::Args)]
pub(in crate::cli) struct Log {
    /// The gateway's data folder. The gateway may be running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

impl Log {
    pub(super) fn run(self) -> Result<(), Failure> {
        let view = Reader::open(&self.data)?.view()?;
        let (mut old, mut octets) = (None::<Site>, Vec::new());
        for block in (0..view.blocks()).map(EntryIndex) {
            let entry = view.entry(block)?;
            let Body::Site(part) = entry.body else {
                continue;
            };
            octets.extend(part.octets);
            if !part.last {
                continue;
            }
            let new = SitePart::join(&std::mem::take(&mut octets))
                .map_err(|why| Error::Invalid(block, why))?;
            for (position, device) in new.devices.iter().enumerate() {
                let before = old.as_ref().and_then(|old| old.devices.get(position));
                let Some(change) = change(before, device) else {
                    continue;
                };
                let (time, Device { name, key, .. }) = (entry.time.to_string(), device);
                // A revocation also raises the key number, but nobody gets that key.
                let key = device.radio.map(|_| key);
                if self.json {
                    print_json(&json!({
                        "block": block, "time": time, "device": name, "change": change, "key": key,
                    }))?;
                } else {
                    let key = key.map(|key| format!(", key {key}")).unwrap_or_default();
                    let name = printable(name);
                    print(&format!("{time}  block {block}  {name} {change}{key}\n"))?;
                }
            }
            old = Some(new);
        }
        Ok(())
    }
}

fn change(old: Option<&Device>, new: &Device) -> Option<&'static str> {
    let was_live = old.is_some_and(|old| old.radio.is_some());
    let new_key = new.key > old.map_or(1, |old| old.key);
    match (was_live, new.radio.is_some(), new_key) {
        (false, true, _) => Some("added"),
        (true, true, true) => Some("rotated"),
        (_, false, true) => Some("revoked"),
        (true, false, false) => Some("removed"),
        _ => None,
    }
}
