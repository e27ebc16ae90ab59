//! The `[http]` table.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;
use tiot_protocol::Span;
use toml::Spanned;

use super::error::Fault;
use super::values::{Name, Names, Quantity, local_address, whole};
use super::{SiteError, SiteFile};
use crate::http::{DEFAULT_ADDRESS, HostName, Limits};

const MAX_HOSTS: usize = 256;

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

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    listen: Option<Name>,
    hosts: Option<Names>,
    #[serde(default)]
    private: bool,
    tls_cert: Option<Name>,
    tls_key: Option<Name>,
    max_connections: Option<Spanned<i64>>,
    timeout: Option<Quantity>,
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

impl Table {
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
