//! The keys that say how to reach a broker, which three tables share.

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;

use crate::config::SiteFile;
use crate::config::tables::BrokerKeys;
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, exact};

const MAX_ADDRESSES: usize = 64;
const MAX_TEXT: usize = 1024;

/// How to reach a broker. It holds no secret, only the names of files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Broker {
    /// The nodes of one broker, which are tried in turn.
    pub addresses: Vec<Address>,
    /// The client identifier, in place of one made from the key.
    pub client_id: Option<String>,
    /// The user name.
    pub username: Option<String>,
    /// The file with its password.
    pub password_file: Option<PathBuf>,
    /// The certificates to trust, in place of the system's.
    pub ca_file: Option<PathBuf>,
    /// The files with the client's certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// One node of a broker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// Whether it speaks TLS.
    pub tls: bool,
    /// A name, or an IP address without brackets.
    pub host: String,
    /// Its port.
    pub port: u16,
}

impl Broker {
    /// A warning, if the password would cross a network in the clear.
    pub(crate) fn exposure(&self) -> Option<String> {
        self.password_file.as_ref()?;
        let address = self.addresses.iter().find(|address| address.is_exposed())?;
        Some(format!(
            "the password for {address} is sent unencrypted; use mqtts://"
        ))
    }

    pub(crate) fn resolve(file: &SiteFile, keys: BrokerKeys<'_>) -> Result<Self, Fault> {
        let (urls, client_id, [username, password_file], [ca_file, cert_file, key_file]) = keys;
        let address = |url: &Name| Address::parse(url.get_ref()).map_err(|why| Fault::at(url, why));
        let addresses: Vec<_> = urls
            .at_most(MAX_ADDRESSES, "broker")?
            .iter()
            .map(address)
            .collect::<Result<_, _>>()?;
        if addresses.is_empty() {
            return Err(Fault::at(&urls.0, "name at least one broker"));
        } else if let (None, Some(place)) = (username, password_file) {
            return Err(Fault::at(place, "`password_file` goes with `username`"));
        } else if let Some(place) = ca_file.as_ref().or(cert_file.as_ref())
            && !addresses.iter().all(|address| address.tls)
        {
            return Err(Fault::at(
                place,
                "this is for TLS, so the broker should read mqtts://HOST",
            ));
        }
        let path = |name| file.beside(name);
        let identity = match (cert_file, key_file) {
            (Some(certificate), Some(key)) => Some((path(certificate)?, path(key)?)),
            (Some(place), None) | (None, Some(place)) => {
                return Err(Fault::at(place, "`cert_file` and `key_file` go together"));
            }
            (None, None) => None,
        };
        Ok(Self {
            addresses,
            client_id: client_id.as_ref().map(text).transpose()?,
            username: username.as_ref().map(text).transpose()?,
            password_file: password_file.as_ref().map(path).transpose()?,
            ca_file: ca_file.as_ref().map(path).transpose()?,
            identity,
        })
    }
}

fn text(place: &Name) -> Result<String, Fault> {
    exact(place, place.get_ref(), MAX_TEXT)
}

impl Address {
    /// No error repeats the text, which may hold a password.
    fn parse(url: &str) -> Result<Self, &'static str> {
        const FORM: &str = "write mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS";
        if url.contains('@') {
            return Err("give `username` and `password_file`, not a password in the address");
        }
        let (scheme, rest) = url.trim().split_once("://").ok_or(FORM)?;
        let (tls, usual_port) = match scheme.to_lowercase().as_str() {
            "mqtt" => (false, 1883),
            "mqtts" => (true, 8883),
            _ => return Err(FORM),
        };
        let rest = rest.trim_end_matches('/');
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (
                host,
                port.parse().ok().filter(|&port| port > 0).ok_or(FORM)?,
            ),
            None => (rest, usual_port),
        };
        let is_name = |host: &&str| {
            let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
            !host.is_empty() && host.chars().all(allowed)
        };
        let host = match host
            .strip_prefix('[')
            .and_then(|host| host.strip_suffix(']'))
        {
            Some(inner) => inner.parse::<IpAddr>().is_ok().then_some(inner),
            None => Some(host).filter(is_name),
        };
        let host = host.ok_or(FORM)?.to_lowercase();
        Ok(Self { tls, host, port })
    }

    /// Whether what is sent to it can be read on the way.
    pub fn is_exposed(&self) -> bool {
        let is_local = self.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        !(self.tls || is_local || self.host == "localhost")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        let scheme = if self.tls { "mqtts" } else { "mqtt" };
        match host.contains(':') {
            true => write!(f, "{scheme}://[{host}]:{port}"),
            false => write!(f, "{scheme}://{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_a_scheme_a_host_and_perhaps_a_port() {
        for (text, full) in [
            ("mqtt://hub.example", "mqtt://hub.example:1883"),
            (" MQTTS://Hub.example/", "mqtts://hub.example:8883"),
            ("mqtt://[::1]", "mqtt://[::1]:1883"),
            ("mqtts://[::1]:7", "mqtts://[::1]:7"),
        ] {
            assert_eq!(Address::parse(text).unwrap().to_string(), full);
        }
        for text in [
            "hub",
            "ws://hub",
            "mqtt://",
            "mqtt://hub:0",
            "mqtt://hub/a",
            "mqtt://::1",
            "mqtt://a:b@hub",
        ] {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
