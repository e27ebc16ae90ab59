//! The `[[node]]` tables: how `tiot node` runs a device.

mod bindings;

use std::collections::BTreeSet;
use std::path::PathBuf;

use sha2::{Digest, Sha256};
use tiot_protocol::{DeviceId, Key, Phy};
use toml::Spanned;

pub use bindings::{Effect, Input, Output, Pull, Source};

use super::links::device_path;
use super::sdr::Sdr;
use super::site::directory::Directory;
use super::text::error::{Fault, suggestion};
use super::text::values::{Name, whole};
use super::{SiteError, SiteFile};
use crate::config::tables::NodeTable;
use crate::config::tables::Sx1276Table;
use crate::keys::Keys;
use crate::site::{Device, RadioId, Site, folded, is_agent};
use bindings::{line, option};

/// How one device runs on Linux.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// The device.
    pub device: DeviceId,
    /// The way of its frames.
    pub via: Via,
    /// The character device of its GPIO lines.
    pub gpio_chip: PathBuf,
    /// What reports its events, besides standard input.
    pub inputs: Vec<Input>,
    /// What carries out its commands. Other handlers go to standard output.
    pub outputs: Vec<Output>,
    /// Its keys, in a file that was provisioned for it.
    pub keys: Option<NodeKeys>,
}

/// The way of a node's frames.
#[derive(Clone, Debug, PartialEq)]
pub enum Via {
    /// Datagrams to this host and port, or else to its radio's link.
    Udp(Option<String>),
    /// A LoRa chip.
    Sx1276(Sx1276),
    /// An SDR.
    Sdr(Box<Sdr>),
}

/// How an SX1276 is connected. Pins are lines of the node's GPIO chip.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sx1276 {
    /// Its spidev device.
    pub spi: PathBuf,
    /// Its NSS pin, unless the SPI controller drives that.
    pub select: Option<u32>,
    /// Its reset pin.
    pub reset: u32,
    /// Its DIO0 pin.
    pub dio0: u32,
    /// At its PA_BOOST pin.
    pub power_dbm: i8,
}

/// All that a node knows of its site's secret.
#[derive(Clone, Debug)]
pub struct NodeKeys {
    /// Its own key.
    pub own: Key,
    /// The site's group key.
    pub group: Key,
}

/// The nodes of a site file whose site is `site`.
pub fn read(file: &SiteFile, site: &Site) -> Result<Vec<Node>, SiteError> {
    file.settings(|tables| {
        let (directory, mut seen) = (Directory::new(site), BTreeSet::new());
        let node = |table: &NodeTable| {
            let (place, name) = (&table.device, table.device.get_ref());
            // That finds a revoked device too, whose table may stay.
            let found = directory.any_device(name).filter(|&id| !is_agent(id));
            let id = found.map_or_else(|| directory.device(site, place, name), Ok)?;
            if !seen.insert(id) {
                return Err(Fault::at(place, "this device has a [[node]] already"));
            }
            table.resolve(file, site, id)
        };
        tables.node.iter().map(node).collect()
    })
}

/// The device with this name, revoked or not, or else a message that suggests another.
pub fn find_device(site: &Site, name: &str) -> Result<DeviceId, String> {
    let found = site.find_device(name).filter(|&id| !is_agent(id));
    found.ok_or_else(|| {
        let names = site.live_devices().map(|device| device.1.name.as_str());
        format!("there is no device {name:?}{}", suggestion(name, names))
    })
}

impl Node {
    /// That of a device without a table: UDP, and standard input and output.
    pub fn plain(device: DeviceId) -> Self {
        Self {
            device,
            via: Via::Udp(None),
            gpio_chip: "/dev/gpiochip0".into(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            keys: None,
        }
    }
}

impl NodeKeys {
    /// A device's present keys.
    pub fn derive(keys: &Keys, device: &Device) -> Self {
        Self {
            own: keys.device(device),
            group: keys.group(),
        }
    }

    /// Stands for the device of this name in this site, whichever key it has.
    pub fn identity(&self, name: &str) -> [u8; 4] {
        let hash = Sha256::new_with_prefix("tiot identity")
            .chain_update(self.group.id().0)
            .chain_update(folded(name))
            .finalize();
        std::array::from_fn(|i| hash[i])
    }
}

impl NodeTable {
    fn resolve(&self, file: &SiteFile, site: &Site, id: DeviceId) -> Result<Node, Fault> {
        let device = &site.devices[usize::from(id.0)];
        let mut node = Node::plain(id);
        node.via = self.via(file, site, device)?;
        let mut taken = Vec::new();
        if let Via::Sx1276(chip) = &node.via {
            let radio = device.radio.map(|radio| &site.radios[radio.0]);
            if let Some(radio) = radio.filter(|radio| !matches!(radio.link.phy, Phy::Lora { .. })) {
                let problem = format!("the SX1276 is for LoRa, which radio {} is not", radio.name);
                return Err(Fault::at(&self.device, problem));
            }
            taken.extend([chip.reset, chip.dio0].into_iter().chain(chip.select));
            if (1..taken.len()).any(|i| taken[..i].contains(&taken[i])) {
                return Err(Fault::at(
                    &self.device,
                    "two pins of the SX1276 share a line",
                ));
            }
        }
        if let Some(path) = &self.gpio_chip {
            node.gpio_chip = device_path(file, path)?;
        }
        (node.inputs, node.outputs) = bindings::resolve(device, &self.input, &self.output, taken)?;
        node.keys = match (&self.device_key, &self.group_key) {
            (Some(own), Some(group)) => Some(NodeKeys {
                own: key(own)?,
                group: key(group)?,
            }),
            (None, None) => None,
            _ => {
                return Err(Fault::at(
                    &self.device,
                    "`device_key` goes with `group_key`",
                ));
            }
        };
        Ok(node)
    }

    fn via(&self, file: &SiteFile, site: &Site, device: &Device) -> Result<Via, Fault> {
        let implied = match (&self.sx1276, &self.sdr) {
            (Some(_), _) => "sx1276",
            (_, Some(_)) => "sdr",
            _ => "udp",
        };
        let ways = ["udp", "sx1276", "sdr"].map(|way| (way, way));
        let via = option(self.via.as_ref(), "way", &ways)?.unwrap_or(implied);
        for (key, owner, given) in [
            ("gateway", "udp", self.gateway.is_some()),
            ("sx1276", "sx1276", self.sx1276.is_some()),
            ("sdr", "sdr", self.sdr.is_some()),
        ] {
            if given && owner != via {
                let problem = format!("`{key}` goes with via = \"{owner}\", not \"{via}\"");
                return Err(Fault::at(&self.device, problem));
            }
        }
        Ok(match via {
            "udp" => Via::Udp(self.gateway.as_ref().map(host_and_port).transpose()?),
            "sdr" => Via::Sdr(Box::new(self.sdr(site, device)?)),
            _ => Via::Sx1276(
                self.sx1276
                    .as_ref()
                    .unwrap_or(&Sx1276Table::default())
                    .resolve(file)?,
            ),
        })
    }

    fn sdr(&self, site: &Site, device: &Device) -> Result<Sdr, Fault> {
        let missing = || Fault::at(&self.device, "[node.sdr]: missing field `device`");
        // A revoked device has no radio, and never runs.
        let radio = device.radio.unwrap_or(RadioId(0));
        self.sdr.as_ref().ok_or_else(missing)?.of_node(site, radio)
    }
}

impl Sx1276Table {
    /// The defaults are those of Dragino's hat on a Raspberry Pi.
    fn resolve(&self, file: &SiteFile) -> Result<Sx1276, Fault> {
        let select = match self.select.as_ref().map(|place| (place, place.get_ref())) {
            None => Some(25),
            Some((_, toml::Value::String(text))) if folded(text) == "spi" => None,
            Some((place, toml::Value::Integer(number))) => Some(line(
                Some(&Spanned::new(place.span(), *number)),
                "select",
                0,
            )?),
            Some((place, _)) => return Err(Fault::at(place, "select is a GPIO line, or \"spi\"")),
        };
        Ok(Sx1276 {
            spi: match &self.spi {
                Some(path) => device_path(file, path)?,
                None => "/dev/spidev0.0".into(),
            },
            select,
            reset: line(self.reset.as_ref(), "reset", 17)?,
            dio0: line(self.dio0.as_ref(), "dio0", 4)?,
            power_dbm: whole(self.power_dbm.as_ref(), "power_dbm", [2, 17], 13)?,
        })
    }
}

fn host_and_port(place: &Name) -> Result<String, Fault> {
    let text = place.get_ref().trim();
    match text
        .rsplit_once(':')
        .map(|(host, port)| (host, port.parse::<u16>()))
    {
        Some((host, Ok(1..))) if !host.is_empty() && !host.contains(['/', ' ']) => {
            Ok(text.to_owned())
        }
        _ => Err(Fault::at(
            place,
            "write the gateway's host and port, like \"192.168.1.10:8471\"",
        )),
    }
}

fn key(place: &Name) -> Result<Key, Fault> {
    let mut secret = [0; 32];
    hex::decode_to_slice(place.get_ref().trim(), &mut secret)
        .map_err(|_| Fault::at(place, "a key has 64 hexadecimal digits"))?;
    Ok(Key::new(secret))
}
