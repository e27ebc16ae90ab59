//! All that one device needs to know of its site.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use tiot_gateway::keys::Keys;
use tiot_gateway::site::links::{self, Carrier};
use tiot_gateway::site::nodes::{self, Node, NodeKeys, Via};
use tiot_gateway::site::sdr::{self, Permission};
use tiot_gateway::site::{Site, SiteFile, SiteRadio};
use tiot_node::Provision;
use tiot_protocol::{DeviceId, HandlerId};

/// One device of a site, with its keys.
#[derive(Clone, Debug)]
pub struct Member {
    /// Its name.
    pub name: String,
    /// Its handlers' names, by number.
    pub handlers: Vec<String>,
    /// Its radio.
    pub radio: SiteRadio,
    /// Its keys and channel.
    pub provision: Provision,
    /// The address of its radio's UDP link, if there is one.
    pub link: Option<SocketAddr>,
    pub(super) node: Node,
    pub(super) permission: Permission,
    /// The site file's, in which its programs run.
    pub(super) folder: PathBuf,
}

impl Member {
    /// Reads a device from a site file. One that was provisioned for it holds its keys, and
    /// needs no name; any other needs the site's secret beside it.
    pub fn read(file: &SiteFile, name: Option<&str>) -> anyhow::Result<Self> {
        let site = file.definition(None)?;
        let id = choose(&site, name)?;
        let device = &site.devices[usize::from(id.0)];
        let radio = device.radio.with_context(|| {
            format!(
                "{} is revoked; `tiot provision rotate` lets it back in, with a new key",
                device.name
            )
        })?;
        let node = nodes::read(file, &site)?
            .into_iter()
            .find(|node| node.device == id);
        let node = node.unwrap_or_else(|| Node::plain(id));
        let keys = match &node.keys {
            Some(keys) => keys.clone(),
            None => {
                let needed =
                    "a node needs the site's secret, or its own file from `tiot provision`";
                NodeKeys::derive(&Keys::load(&file.key_path()).context(needed)?, device)
            }
        };
        let link = links::read(file, &site)?
            .into_iter()
            .find_map(|link| match link.carrier {
                Carrier::Udp(address) if link.radio == radio => Some(address),
                _ => None,
            });
        let radio = site.radios[radio.0].clone();
        Ok(Self {
            name: device.name.clone(),
            handlers: device
                .handlers
                .iter()
                .map(|handler| handler.name.clone())
                .collect(),
            provision: Provision {
                identity: keys.identity(&device.name),
                key: keys.own,
                group: keys.group,
                channel: crate::io::links::channel(&radio),
            },
            radio,
            link,
            node,
            permission: sdr::permission(file)?,
            folder: std::path::absolute(file.path())?.with_file_name(""),
        })
    }

    /// Makes it use UDP to this host and port, whatever its file says.
    pub fn use_gateway(&mut self, gateway: String) {
        self.node.via = Via::Udp(Some(gateway));
    }

    /// Whether its keys stand in its file, and so do not follow from the site's secret.
    pub fn has_written_keys(&self) -> bool {
        self.node.keys.is_some()
    }

    /// Whether it runs on UDP with no gateway named, and so goes by its radio's link.
    pub fn follows_link(&self) -> bool {
        self.node.via == Via::Udp(None)
    }

    /// Where it sends its datagrams.
    pub fn gateway(&self) -> anyhow::Result<String> {
        let mut address = match (&self.node.via, self.link) {
            (Via::Udp(Some(gateway)), _) => return Ok(gateway.clone()),
            (_, Some(address)) if address.port() != 0 => address,
            _ => bail!(
                "radio {} has no [[link]] with a `udp` port; add one, give {} a [[node]] with \
                 `via`, or use --gateway HOST:PORT",
                self.radio.name,
                self.name
            ),
        };
        address.set_ip(match address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            ip => ip,
        });
        Ok(address.to_string())
    }

    /// Its name as a file's, which no other device's has.
    pub fn file_stem(&self) -> String {
        let escape = |c: char| match c {
            _ if c.is_alphanumeric() || "-_".contains(c) => c.to_string(),
            _ => c
                .to_string()
                .bytes()
                .map(|octet| format!("%{octet:02X}"))
                .collect(),
        };
        self.name.to_lowercase().chars().map(escape).collect()
    }

    /// Where it keeps its state unless it is told otherwise.
    pub fn usual_data(&self) -> PathBuf {
        self.folder.join("nodes")
    }

    /// Its state in the folder `data`. The name keeps a namesake in another site apart.
    pub fn state_file(&self, data: &Path) -> PathBuf {
        data.join(format!(
            "{}-{}.flash",
            self.file_stem(),
            hex::encode(self.provision.identity)
        ))
    }

    /// `None` for a handler that the gateway knows, and this node's file does not.
    pub(super) fn handler_name(&self, handler: HandlerId) -> Option<&str> {
        self.handlers
            .get(usize::from(handler.0))
            .map(String::as_str)
    }
}

fn choose(site: &Site, name: Option<&str>) -> anyhow::Result<DeviceId> {
    let devices: Vec<_> = site.live_devices().collect();
    match (name, &devices[..]) {
        (Some(name), _) => nodes::find_device(site, name).map_err(|problem| anyhow!(problem)),
        (None, [only]) => Ok(only.0),
        (None, _) => {
            let names: Vec<_> = devices
                .iter()
                .take(20)
                .map(|device| device.1.name.as_str())
                .collect();
            bail!("name the device to run, such as {}", names.join(", "))
        }
    }
}
