//! The `[http]` table.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use tiot_protocol::Span;

use super::text::error::Fault;
use super::text::values::{local_address, whole};
use super::{SiteError, SiteFile};
use crate::config::tables::HttpTable;

const MAX_HOSTS: usize = 256;

/// Where the API listens unless told otherwise.
pub const DEFAULT_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8470);

/// What clients may take up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Open connections. One address other than loopback gets a quarter of them, and so do
    /// event streams, of which one token gets half.
    pub connections: usize,
    /// How long a client may take over a handshake, a request's head or its body, and how long
    /// it may stay idle or leave an answer unread.
    pub timeout: Duration,
}

/// A DNS name or an address, without a port, in lower case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostName(String);

/// How a gateway serves its API.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Where it listens.
    pub listen: SocketAddr,
    /// The names that it answers to.
    pub hosts: Vec<HostName>,
    /// Whether reading needs a token on loopback too.
    pub private: bool,
    /// The PEM files of its certificate and its key.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// What clients may take up.
    pub limits: Limits,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: DEFAULT_ADDRESS,
            hosts: Vec::new(),
            private: false,
            tls: None,
            limits: Limits::default(),
        }
    }
}

impl Settings {
    /// Reads a site file's table, which may be absent.
    pub fn read(file: &SiteFile) -> Result<Self, SiteError> {
        file.settings(|tables| tables.http.resolve(file))
    }
}

impl HttpTable {
    fn resolve(&self, file: &SiteFile) -> Result<Settings, Fault> {
        let mut settings = Settings::default();
        if let Some(text) = &self.listen {
            settings.listen = local_address(text, DEFAULT_ADDRESS.port())?;
        }
        let hosts = self.hosts.as_ref().map(|it| it.at_most(MAX_HOSTS, "host"));
        for name in hosts.transpose()?.unwrap_or_default() {
            let host = name.get_ref().trim().parse();
            settings
                .hosts
                .push(host.map_err(|error| Fault::at(&name, error))?);
        }
        settings.private = self.private;
        settings.tls = match (&self.tls_cert, &self.tls_key) {
            (Some(cert), Some(key)) => Some((file.beside(cert)?, file.beside(key)?)),
            (Some(one), None) | (None, Some(one)) => {
                return Err(Fault::at(one, "TLS needs both tls_cert and tls_key"));
            }
            (None, None) => None,
        };
        let (limits, most) = (&mut settings.limits, self.max_connections.as_ref());
        limits.connections = whole(most, "max_connections", [4, 10_000], limits.connections)?;
        if let Some(timeout) = &self.timeout {
            limits.timeout = timeout.span(Span::secs(1), Span::secs(600))?.into();
        }
        Ok(settings)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 256,
            timeout: Duration::from_secs(10),
        }
    }
}

impl HostName {
    /// Whether it is this name, in any letter case.
    pub fn is(&self, name: &str) -> bool {
        self.0.eq_ignore_ascii_case(name)
    }
}

impl FromStr for HostName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.trim().trim_matches(['[', ']']).trim_end_matches('.');
        let is_label = |label: &str| {
            !label.is_empty()
                && label
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        (name.split('.').all(is_label) || name.parse::<IpAddr>().is_ok())
            .then(|| Self(name.to_ascii_lowercase()))
            .ok_or("write a host name such as gateway.example, with no scheme, port or wildcard")
    }
}
