//! How a server listens, and whom it lets in.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ServerConfig};

use super::Tokens;
use crate::config::http::{HostName, Limits};

/// A server's settings.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Where it listens. Port 0 takes any free port.
    pub address: SocketAddr,
    /// The names that it answers to, besides `localhost` and addresses.
    pub hosts: Vec<HostName>,
    /// Whether reading needs a token on loopback too.
    pub private: bool,
    /// The tokens that it accepts.
    pub tokens: Tokens,
    /// With this it speaks HTTPS only.
    pub tls: Option<Tls>,
    /// What clients may take up.
    pub limits: Limits,
}

/// A certificate chain and its key.
#[derive(Clone)]
pub struct Tls(pub(super) TlsAcceptor);

/// Why a certificate or key cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", .0.display(), .1)]
pub struct TlsError(PathBuf, String);

impl Options {
    /// Plain HTTP, with no tokens.
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            hosts: Vec::new(),
            private: false,
            tokens: Tokens::default(),
            tls: None,
            limits: Limits::default(),
        }
    }

    /// Whether only this machine can connect.
    pub fn is_loopback(&self) -> bool {
        self.address.ip().to_canonical().is_loopback()
    }
}

impl Limits {
    pub(super) fn share(&self) -> usize {
        self.connections.div_ceil(4)
    }
}

impl Tls {
    /// The cryptography of tiot's servers and clients.
    // rustls deprecates ring only for lacking post-quantum key exchange. It is far quicker to build.
    #[allow(deprecated)]
    pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
        Arc::new(rustls::crypto::ring::default_provider())
    }

    /// Reads PEM files: the server's certificate followed by any intermediates, and its key.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, TlsError> {
        let unreadable = |path: &Path, what: &str, error| {
            let problem = match error {
                pem::Error::Io(error) => error.to_string(),
                _ => format!("it holds no {what} in PEM form"),
            };
            TlsError(path.to_owned(), problem)
        };
        let chain = CertificateDer::pem_file_iter(certificate)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .and_then(|chain| match chain[..] {
                [] => Err(pem::Error::NoItemsFound),
                _ => Ok(chain),
            })
            .map_err(|error| unreadable(certificate, "certificate", error))?;
        let secret = PrivateKeyDer::from_pem_file(key)
            .map_err(|error| unreadable(key, "unencrypted private key", error))?;
        let mut config = ServerConfig::builder_with_provider(Self::provider())
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain, secret))
            .map_err(|error| {
                let problem = format!("it is no usable key of {}: {error}", certificate.display());
                TlsError(key.to_owned(), problem)
            })?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Self(Arc::new(config).into()))
    }
}
