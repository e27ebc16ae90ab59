//! The `[http]` table.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tiot_protocol::Span;
use toml::Spanned;

use super::error::Fault;
use super::file::{self, Name, Names, Quantity};
use super::{SiteError, SiteFile};
use crate::http::{DEFAULT_ADDRESS, HostName, Limits};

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

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    http: Table,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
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
        let folder = file.path().parent().unwrap_or(Path::new(""));
        file.settings(|File { http }| http.resolve(folder))
    }
}

impl Table {
    fn resolve(self, folder: &Path) -> Result<Settings, Fault> {
        let mut settings = Settings::default();
        if let Some(text) = &self.listen {
            let problem = "listen takes an address and a port, such as \"127.0.0.1:8470\"";
            let address = text.get_ref().trim().parse();
            settings.listen = address.map_err(|_| Fault::at(text, problem))?;
        }
        for name in self.hosts.iter().flat_map(Names::to_vec) {
            let host = name.get_ref().parse();
            settings
                .hosts
                .push(host.map_err(|error| Fault::at(&name, error))?);
        }
        settings.private = self.private;
        settings.tls = match (&self.tls_cert, &self.tls_key) {
            (Some(cert), Some(key)) => {
                Some((folder.join(cert.get_ref()), folder.join(key.get_ref())))
            }
            (Some(one), None) | (None, Some(one)) => {
                return Err(Fault::at(one, "TLS needs both tls_cert and tls_key"));
            }
            (None, None) => None,
        };
        let (limits, most) = (&mut settings.limits, self.max_connections.as_ref());
        limits.connections = file::whole(most, "max_connections", [4, 10_000], limits.connections)?;
        if let Some(timeout) = &self.timeout {
            limits.timeout = timeout.span(Span::secs(1), Span::secs(600))?.into();
        }
        Ok(settings)
    }
}
