//! The files that make a device a member of its site.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::Context;
use tiot_gateway::durable;
use tiot_gateway::site::{SiteFile, folded};
use toml::{Table, Value};

use crate::cli::output::unwritable;
use crate::node::Member;

/// Where the Cortex-M3 image looks for its record: the CC1310's last page but one.
const RECORD_ADDRESS: u32 = 0x1_e000;

/// A file that is whole on the disk, and the name that it is to get. Only its owner can read it.
pub(super) struct Staged(durable::Staged, PathBuf);

impl Staged {
    pub fn new(path: &Path, octets: &[u8]) -> anyhow::Result<Self> {
        let staged = durable::Staged::private(path, octets).with_context(|| unwritable(path))?;
        Ok(Self(staged, path.to_owned()))
    }

    pub fn file(&self) -> &File {
        self.0.file()
    }

    /// Gives it its name atomically, and returns that.
    pub fn commit(self) -> anyhow::Result<PathBuf> {
        self.0.replace().with_context(|| unwritable(&self.1))?;
        Ok(self.1)
    }
}

/// A file for `tiot node`, and the record for a microcontroller's flash in two formats.
pub(super) fn stage(
    site: &SiteFile,
    member: &Member,
    gateway: Option<&str>,
    folder: &Path,
) -> anyhow::Result<Vec<Staged>> {
    let record = member.provision.encode(&member.handlers)?;
    let path = |ending| folder.join(format!("{}.{ending}", member.file_stem()));
    let own = SiteFile::new(path("node.toml"), node_file(site, member, gateway)?);
    Member::read(&own, None).map_err(|error| {
        match error.downcast::<tiot_gateway::site::SiteError>() {
            // The line number is left out, since the user never sees that file.
            Ok(error) => anyhow::anyhow!(error.message),
            Err(other) => other,
        }
    })?;
    let is_site = own.path().canonicalize().ok() == Some(site.path().canonicalize()?);
    anyhow::ensure!(
        !is_site,
        "{} is the site file; name another --out",
        own.path().display()
    );
    fs::create_dir_all(folder)
        .with_context(|| format!("cannot create the folder {}", folder.display()))?;
    Ok(vec![
        Staged::new(own.path(), own.text().as_bytes())?,
        Staged::new(&path("bin"), &record)?,
        Staged::new(&path("hex"), intel_hex(RECORD_ADDRESS, &record).as_bytes())?,
    ])
}

/// Whether a site takes two names for the same.
pub(super) fn same_name(one: &str, other: &str) -> bool {
    folded(one) == folded(other)
}

/// A site with this one device, which has its keys in place of the site's secret.
fn node_file(site: &SiteFile, member: &Member, gateway: Option<&str>) -> anyhow::Result<String> {
    let whole: Table = site.text().parse()?;
    let table = |list: &str, key: &str, name: &str| {
        let mut tables = whole
            .get(list)?
            .as_array()?
            .iter()
            .filter_map(Value::as_table);
        let own = |table: &&Table| {
            table
                .get(key)
                .and_then(Value::as_str)
                .is_some_and(|it| same_name(it, name))
        };
        tables.find(own).cloned()
    };
    let mut device = table("device", "name", &member.name).unwrap_or_default();
    device.remove("reserved_miner");
    let mut node = table("node", "device", &member.name).unwrap_or_default();
    let linked = member
        .follows_link()
        .then(|| member.gateway().ok())
        .flatten();
    let settings = [
        ("device", Some(member.name.clone())),
        ("gateway", gateway.map(str::to_owned).or(linked)),
        (
            "device_key",
            Some(hex::encode(member.provision.key.expose())),
        ),
        (
            "group_key",
            Some(hex::encode(member.provision.group.expose())),
        ),
    ];
    node.extend(
        settings
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?.into()))),
    );
    let radio = table("radio", "name", &member.radio.name).unwrap_or_default();

    let mut own = whole.clone();
    own.retain(|key, _| ["name", "region", "transmit"].contains(&key));
    for (list, table) in [("radio", radio), ("device", device), ("node", node)] {
        own.insert(list.into(), vec![table].into());
    }
    Ok(format!(
        "# One device of a tiot site, for `tiot node`. It holds the device's keys: keep it private.\n{own}"
    ))
}

/// For data that does not cross a multiple of 64 KiB.
fn intel_hex(address: u32, octets: &[u8]) -> String {
    const DATA: u8 = 0;
    const END: u8 = 1;
    const UPPER_ADDRESS: u8 = 4;
    let mut text = String::new();
    let mut record = |kind: u8, offset: u16, data: &[u8]| {
        let body = [
            &[data.len() as u8][..],
            &offset.to_be_bytes(),
            &[kind],
            data,
        ]
        .concat();
        let checksum = body
            .iter()
            .fold(0_u8, |sum, &octet| sum.wrapping_sub(octet));
        let _ = writeln!(text, ":{}{checksum:02X}", hex::encode_upper(body));
    };
    record(UPPER_ADDRESS, 0, &address.to_be_bytes()[..2]);
    for (offset, data) in (address as u16..).step_by(16).zip(octets.chunks(16)) {
        record(DATA, offset, data);
    }
    record(END, 0, &[]);
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intel_hex_has_addresses_and_checksums() {
        let octets: Vec<u8> = (0..18).collect();
        let lines = [
            ":020000040001F9",
            ":10E00000000102030405060708090A0B0C0D0E0F98",
            ":02E010001011ED",
            ":00000001FF\n",
        ];
        assert_eq!(intel_hex(0x1_e000, &octets), lines.join("\n"));
    }
}
