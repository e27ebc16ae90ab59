//! Opens connections to a broker, with the secrets and certificates that its settings name.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rumqttc::Login;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::config::mqtt::{Address, Broker};

/// MQTT gives a password's length in 16 bits, and few brokers take that much.
const MAX_PASSWORD: u64 = 8 << 10;
const MAX_PEM: u64 = 4 << 20;

/// Why a broker's settings cannot be used. No message holds what a file does.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DialerError {
    /// The file that this key names is missing or unfit.
    #[error("{0} {path}: {2}", path = .1.display())]
    File(&'static str, PathBuf, String),
    /// TLS cannot be set up.
    #[error("TLS: {0}")]
    Tls(String),
}

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

/// It has no `Debug`, which would show the password.
pub(crate) struct Dialer {
    pub(super) addresses: Vec<Address>,
    pub(super) client_id: String,
    pub(super) login: Option<Login>,
    tls: Option<TlsConnector>,
}

impl Dialer {
    /// `client_id` serves unless the settings give one.
    pub fn new(broker: &Broker, client_id: String) -> Result<Self, DialerError> {
        let password = broker.password_file.as_deref().map(password).transpose()?;
        let login = |username| Login::new(username, password.unwrap_or_default());
        let needs_tls = broker.addresses.iter().any(|address| address.tls);
        Ok(Self {
            addresses: broker.addresses.clone(),
            client_id: broker.client_id.clone().unwrap_or(client_id),
            login: broker.username.as_ref().map(login),
            tls: needs_tls.then(|| connector(broker)).transpose()?,
        })
    }

    pub(super) async fn dial(&self, address: &Address) -> io::Result<Box<dyn Stream>> {
        let stream = TcpStream::connect((address.host.as_str(), address.port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = self.tls.as_ref().filter(|_| address.tls) else {
            return Ok(Box::new(stream));
        };
        let name = ServerName::try_from(address.host.clone()).map_err(io::Error::other)?;
        Ok(Box::new(tls.connect(name, stream).await?))
    }
}

fn password(path: &Path) -> Result<String, DialerError> {
    read("password_file", path, MAX_PASSWORD, |octets| {
        let text = str::from_utf8(octets).ok();
        let line = text.map(|text| {
            text.trim_start_matches('\u{feff}')
                .trim_end_matches(['\r', '\n'])
        });
        // UTF-16 without a mark is valid UTF-8, but for its NULs.
        let line = line.filter(|line| !line.is_empty() && !line.contains(['\n', '\0']));
        line.map(str::to_owned)
            .ok_or("it should hold the password alone, as one line of UTF-8")
    })
}

fn connector(broker: &Broker) -> Result<TlsConnector, DialerError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &broker.ca_file {
        Some(path) => certificates("ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err(DialerError::Tls(
            "there is no certificate to trust; name one in `ca_file`".into(),
        ));
    }
    let unfit = |error: tokio_rustls::rustls::Error| DialerError::Tls(error.to_string());
    // rustls deprecates ring only for lacking post-quantum key exchange.
    #[allow(deprecated)]
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(unfit)?
        .with_root_certificates(roots);
    let config = match &broker.identity {
        None => builder.with_no_client_auth(),
        Some((certificate, key)) => {
            let key = read("key_file", key, MAX_PEM, |pem| {
                PrivateKeyDer::from_pem_slice(pem).map_err(|_| "it holds no unencrypted key in PEM")
            })?;
            let chain = certificates("cert_file", certificate)?;
            builder.with_client_auth_cert(chain, key).map_err(unfit)?
        }
    };
    Ok(Arc::new(config).into())
}

fn certificates(
    key: &'static str,
    path: &Path,
) -> Result<Vec<CertificateDer<'static>>, DialerError> {
    read(key, path, MAX_PEM, |pem| {
        let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
        let all = all.ok().filter(|all| !all.is_empty());
        all.ok_or("it holds no certificate in PEM")
    })
}

fn read<T>(
    key: &'static str,
    path: &Path,
    limit: u64,
    parse: impl FnOnce(&[u8]) -> Result<T, &'static str>,
) -> Result<T, DialerError> {
    let mut octets = Vec::new();
    let outcome =
        match File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut octets)) {
            Ok(length) if length as u64 > limit => Err("it is too long".to_owned()),
            Ok(_) => parse(&octets).map_err(str::to_owned),
            Err(error) => Err(error.to_string()),
        };
    outcome.map_err(|problem| DialerError::File(key, path.to_owned(), problem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_one_line_of_utf8() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |text: &str| {
            std::fs::write(&file, text).unwrap();
            password(file.path()).ok()
        };
        assert_eq!(read("\u{feff}a b \r\n").as_deref(), Some("a b "));
        assert_eq!(["", "a\nb", "a\0b\0"].map(read), [None, None, None]);
    }
}
