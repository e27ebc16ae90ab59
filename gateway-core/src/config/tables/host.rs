//! The tables that describe a host, and a mirror's own file.

use serde::Deserialize;
use toml::Spanned;

use crate::config::text::values::{Name, Names, Quantity};

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SdrTable {
    pub name: Option<Name>,
    pub device: Name,
    pub tx_device: Option<Name>,
    #[serde(alias = "radio")]
    pub radios: Option<Names>,
    pub frontend: Option<Spanned<i64>>,
    pub rate: Option<Quantity>,
    #[serde(alias = "centre")]
    pub center: Option<Quantity>,
    pub ppm: Option<Spanned<toml::Value>>,
    pub gain: Option<Spanned<toml::Value>>,
    pub antenna: Option<String>,
    pub tx_gain: Option<Spanned<toml::Value>>,
    pub tx_antenna: Option<String>,
    pub latency: Option<Quantity>,
    pub padding: Option<Quantity>,
}

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkTable {
    pub radio: Name,
    pub udp: Option<Name>,
    pub serial: Option<Name>,
    pub baud: Option<Spanned<i64>>,
    pub wired: Option<Spanned<bool>>,
    pub latency: Option<Quantity>,
}

#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HttpTable {
    pub listen: Option<Name>,
    pub hosts: Option<Names>,
    #[serde(default)]
    pub private: bool,
    pub tls_cert: Option<Name>,
    pub tls_key: Option<Name>,
    pub max_connections: Option<Spanned<i64>>,
    pub timeout: Option<Quantity>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NodeTable {
    pub device: Name,
    pub via: Option<Name>,
    pub gateway: Option<Name>,
    pub sx1276: Option<Sx1276Table>,
    pub sdr: Option<SdrTable>,
    pub gpio_chip: Option<Name>,
    #[serde(default)]
    pub input: Vec<InputTable>,
    #[serde(default)]
    pub output: Vec<OutputTable>,
    pub device_key: Option<Name>,
    pub group_key: Option<Name>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sx1276Table {
    pub spi: Option<Name>,
    pub select: Option<Spanned<toml::Value>>,
    pub reset: Option<Spanned<i64>>,
    pub dio0: Option<Spanned<i64>>,
    pub power_dbm: Option<Spanned<i64>>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InputTable {
    pub handler: Name,
    pub gpio: Option<Spanned<i64>>,
    pub edge: Option<Name>,
    pub pull: Option<Name>,
    pub debounce: Option<Quantity>,
    pub run: Option<Names>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OutputTable {
    pub handler: Name,
    pub gpio: Option<Spanned<i64>>,
    pub level: Option<Name>,
    pub pulse: Option<Quantity>,
    pub run: Option<Names>,
    pub timeout: Option<Quantity>,
    pub repeatable: Option<bool>,
    pub attempts: Option<Spanned<i64>>,
}

/// The addresses, the client identifier, the login, and the files of TLS.
pub(crate) type BrokerKeys<'a> = (
    &'a Names,
    &'a Option<Name>,
    [&'a Option<Name>; 2],
    [&'a Option<Name>; 3],
);

/// Declares a table with a broker's keys beside its own. serde's `flatten` would lose the places
/// of values, and let unknown keys pass.
macro_rules! with_broker_keys {
    ($table:ident { $($key:ident: $kind:ty),* $(,)? }) => {
        #[derive(Clone, PartialEq, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $table {
            broker: Names,
            client_id: Option<Name>,
            username: Option<Name>,
            password_file: Option<Name>,
            ca_file: Option<Name>,
            cert_file: Option<Name>,
            key_file: Option<Name>,
            $(pub $key: $kind),*
        }

        impl $table {
            pub fn broker(&self) -> BrokerKeys<'_> {
                let login = [&self.username, &self.password_file];
                let tls = [&self.ca_file, &self.cert_file, &self.key_file];
                (&self.broker, &self.client_id, login, tls)
            }
        }
    };
}

with_broker_keys!(MqttTable {
    topic: Option<Name>,
    discovery: Option<bool>,
    discovery_prefix: Option<Name>,
    commands: Option<Names>,
    command_user: Option<Name>,
});
with_broker_keys!(FeedTable { witnesses: Option<Names> });
with_broker_keys!(MirrorFile { name: Name, site: Vec<SiteTable> });

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SiteTable {
    pub name: Name,
    pub key: Name,
}
