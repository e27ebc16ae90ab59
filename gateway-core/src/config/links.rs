//! The `[[link]]` tables: radios whose frames reach the gateway over UDP or a serial port.

use std::net::SocketAddr;
use std::path::PathBuf;

use tiot_protocol::Span;

use super::site::radios;
use super::text::error::Fault;
use super::text::values::{Name, local_address, whole};
use super::{SiteError, SiteFile};
use crate::config::tables::LinkTable;
use crate::site::{RadioId, Site};

/// Enough for a busy computer or a local network.
const UDP_LATENCY: Span = Span::millis(10);
/// USB serial adapters hold octets back for up to 16 ms.
const ADAPTER_LATENCY: Span = Span::millis(16);
/// A typical frame on the line, with start and stop bits.
const FRAME_BITS: u64 = 400;
const BAUD: u32 = 115_200;

/// What carries one radio's frames in place of an SDR.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The radio.
    pub radio: RadioId,
    /// The way of its frames.
    pub carrier: Carrier,
    /// How long a frame takes, either way.
    pub latency: Span,
}

/// The way of a link's frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// Datagrams, at this address of the gateway.
    Udp(SocketAddr),
    /// A serial port.
    Serial(SerialPort),
}

/// A serial port, and what it leads to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SerialPort {
    /// Its device file.
    pub path: PathBuf,
    /// Bits a second.
    pub baud: u32,
    /// Whether it leads straight to a node. Otherwise it leads to a dongle, which radiates.
    pub wired: bool,
}

/// The links of a site file whose site is `site`.
pub fn read(file: &SiteFile, site: &Site) -> Result<Vec<Link>, SiteError> {
    file.settings(|tables| {
        let mut links: Vec<Link> = Vec::new();
        for table in &tables.link {
            let link = table.resolve(file, site)?;
            if tables.sdr.iter().any(|sdr| sdr.serves(site, link.radio)) {
                let name = &site.radios[link.radio.0].name;
                let problem =
                    format!("radio {name} has both an [[sdr]] and a [[link]]; remove one");
                return Err(Fault::at(&table.radio, problem));
            } else if links.iter().any(|other| other.radio == link.radio) {
                return Err(Fault::at(&table.radio, "this radio has a link already"));
            } else if links
                .iter()
                .any(|other| other.carrier.clashes(&link.carrier))
            {
                return Err(Fault::at(&table.radio, "each link needs a port of its own"));
            }
            links.push(link);
        }
        Ok(links)
    })
}

impl LinkTable {
    fn resolve(&self, file: &SiteFile, site: &Site) -> Result<Link, Fault> {
        let radio = radios::find(site, &self.radio)?;
        let (carrier, latency) = match (&self.udp, &self.serial) {
            (Some(udp), None) if self.baud.is_some() || self.wired.is_some() => {
                return Err(Fault::at(udp, "`baud` and `wired` go with `serial`"));
            }
            (Some(udp), None) => (Carrier::Udp(local_address(udp, 8471)?), UDP_LATENCY),
            (None, Some(serial)) => {
                let baud = whole(self.baud.as_ref(), "baud", [1200, 12_000_000], BAUD)?;
                let port = SerialPort {
                    path: device_path(file, serial)?,
                    baud,
                    wired: self.wired.as_ref().is_some_and(|wired| *wired.get_ref()),
                };
                let on_the_line = Span(FRAME_BITS * 1_000_000 / u64::from(baud));
                (Carrier::Serial(port), ADAPTER_LATENCY + on_the_line)
            }
            _ => {
                return Err(Fault::at(
                    &self.radio,
                    "a link has either `udp` or `serial`",
                ));
            }
        };
        let latency = match &self.latency {
            Some(given) => given.short_span(Span::ZERO, Span::secs(2))?,
            None => latency,
        };
        Ok(Link {
            radio,
            carrier,
            latency,
        })
    }
}

impl Carrier {
    fn clashes(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Udp(one), Self::Udp(other)) => one == other && one.port() != 0,
            (Self::Serial(one), Self::Serial(other)) => one.path == other.path,
            _ => false,
        }
    }
}

/// A device file, counted from the site file's folder.
pub(crate) fn device_path(file: &SiteFile, place: &Name) -> Result<PathBuf, Fault> {
    let path = file.beside(place)?;
    // Windows knows COM3 by that name alone.
    Ok(if cfg!(windows) {
        place.get_ref().trim().into()
    } else {
        path
    })
}
