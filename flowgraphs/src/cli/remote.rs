//! A client of the HTTP API.

use std::fs;
use std::io::Read;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use tiot_gateway::http::Tls;
use tiot_gateway::ledger::{Error, Files};
use tiot_gateway::provenance::printable;
use ureq::http::{Response, StatusCode, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::{Agent, Body, RequestBuilder};

use super::environment::variable;

const MAX_ANSWER: u64 = 64 << 20;
const MAX_FILE: u64 = 1 << 20;

// No flag takes the token itself, since other users of the machine can read command lines.
#[derive(Default, clap::Args)]
pub(super) struct Credentials {
    /// A file with the API's token [default: the token in $TIOT_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// For https, trust only the certificates in this PEM file [default: the file in $TIOT_CA, or
    /// else the public authorities]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
}

pub(super) struct Remote {
    agent: Agent,
    root: String,
    token: Option<String>,
}

impl Credentials {
    fn token(&self) -> Result<Option<String>, Error> {
        let (source, octets) = match (&self.token_file, variable("TIOT_TOKEN")) {
            (Some(path), _) => (path.display().to_string(), read(path)?),
            (None, Some(text)) => ("TIOT_TOKEN".into(), text.into_encoded_bytes()),
            (None, None) => return Ok(None),
        };
        // A token is ASCII, so this also reads the UTF-16 that PowerShell's `>` writes.
        let is_mark = |octet: &u8| [0, 0xbb, 0xbf, 0xef, 0xfe, 0xff].contains(octet);
        let octets: Vec<_> = octets.into_iter().filter(|octet| !is_mark(octet)).collect();
        let token = octets.trim_ascii();
        if !token.starts_with(b"tiot_") || !token.iter().all(u8::is_ascii_graphic) {
            return Err(Error::Request(format!(
                "{source} should hold just what `tiot token add` printed"
            )));
        }
        Ok(Some(String::from_utf8_lossy(token).into_owned()))
    }

    fn roots(&self) -> Result<RootCerts, Error> {
        let Some(path) = self.ca.clone().or(variable("TIOT_CA").map(Into::into)) else {
            return Ok(RootCerts::WebPki);
        };
        let pem = read(&path)?;
        let certificates = ureq::tls::parse_pem(&pem).map_while(Result::ok);
        let certificates = certificates.filter_map(|item| match item {
            PemItem::Certificate(certificate) => Some(certificate),
            _ => None,
        });
        match &certificates.collect::<Vec<_>>()[..] {
            [] => Err(Error::Request(format!(
                "{} holds no certificate in PEM form",
                path.display()
            ))),
            certificates => Ok(RootCerts::new_with_certs(certificates)),
        }
    }
}

impl Remote {
    pub fn with(url: &str, credentials: &Credentials) -> Result<Self, Error> {
        // Messages name the server, so nothing secret may be in its name.
        if url.contains('@') {
            return Err(Error::Request(
                "--url takes no user or password; give a token with --token-file".into(),
            ));
        }
        let root = url.trim_end_matches('/').trim_end_matches("/api/v1");
        let root = if root.contains("://") {
            root.to_owned()
        } else {
            format!("http://{root}")
        };
        let uri = root.parse::<Uri>().ok().filter(|uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.query().is_none()
                && !root.contains('#')
        });
        let uri = uri.ok_or_else(|| {
            Error::Request("--url should read http://HOST:PORT or https://HOST:PORT".into())
        })?;
        let token = credentials.token()?;
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        if token.is_some() && uri.scheme_str() == Some("http") && !is_local {
            tracing::warn!("the token travels to {host} in the clear; use https");
        }
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Tls::provider())
            .root_certs(credentials.roots()?);
        // Only the server that was named is spoken to.
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .tls_config(tls.build())
            .max_idle_age(Duration::from_millis(500))
            .timeout_global(Some(Duration::from_secs(60)));
        Ok(Self {
            agent: config.build().into(),
            root,
            token,
        })
    }

    /// The answer to a query under /api/v1.
    pub fn text(&self, path: &str, query: &[(&str, String)]) -> Result<String, Error> {
        let pairs: Vec<_> = query
            .iter()
            .map(|(name, value)| format!("{name}={}", escaped(value)))
            .collect();
        let body = self.get(&format!("api/v1/{path}?{}", pairs.join("&")), MAX_ANSWER)?;
        let text = String::from_utf8(body)
            .ok()
            .filter(|text| text.len() as u64 <= MAX_ANSWER);
        // A server that is being audited must not be able to steer the auditor's terminal.
        let text = text.filter(|text| !text.contains(|c: char| c.is_control() && c != '\n'));
        text.ok_or_else(|| self.unexpected("its answer is too long, or not plain text"))
    }

    pub fn json<T: DeserializeOwned>(
        &self,
        path: &str,
        query: &[(&str, String)],
    ) -> Result<T, Error> {
        self.parse(self.text(path, query)?.as_bytes())
    }

    /// The answer to a command under /api/v1.
    pub fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        idempotency_key: &str,
        body: &str,
    ) -> Result<T, Error> {
        let request = self.authorised(self.agent.post(format!("{}/api/v1/{path}", self.root)));
        let request = request.header("idempotency-key", idempotency_key);
        self.parse(&self.receive(
            request.content_type("application/json").send(body),
            MAX_FILE,
        )?)
    }

    /// The answer to a deletion under /api/v1.
    pub fn delete(&self, path: &str) -> Result<Vec<u8>, Error> {
        let request = self.authorised(self.agent.delete(format!("{}/api/v1/{path}", self.root)));
        self.receive(request.call(), MAX_FILE)
    }

    fn parse<T: DeserializeOwned>(&self, octets: &[u8]) -> Result<T, Error> {
        serde_json::from_slice(octets)
            .map_err(|_| self.unexpected("its answer is not that of tiot's API"))
    }

    fn get(&self, path: &str, limit: u64) -> Result<Vec<u8>, Error> {
        let request = self.authorised(self.agent.get(format!("{}/{path}", self.root)));
        self.receive(request.call(), limit)
    }

    fn authorised<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        match &self.token {
            Some(token) => request.header("authorization", format!("Bearer {token}")),
            None => request,
        }
    }

    fn receive(
        &self,
        response: Result<Response<Body>, ureq::Error>,
        limit: u64,
    ) -> Result<Vec<u8>, Error> {
        let response = response.map_err(|error| match error.to_string() {
            text if text.contains("UnknownIssuer") => {
                self.unexpected("its certificate is not trusted; name its issuer's with --ca")
            }
            text => self.unexpected(text),
        });
        let (head, body) = response?.into_parts();
        let limit = if head.status.is_success() {
            limit
        } else {
            4096
        };
        let mut octets = Vec::new();
        body.into_reader()
            .take(limit + 1)
            .read_to_end(&mut octets)
            .map_err(|error| self.unexpected(error))?;
        if head.status.is_success() {
            return Ok(octets);
        }
        let problem = serde_json::from_slice::<serde_json::Value>(&octets).unwrap_or_default();
        let detail = problem["detail"]
            .as_str()
            .map_or_else(|| format!("{}: {}", self.root, head.status), printable);
        Err(match head.status {
            StatusCode::NOT_FOUND | StatusCode::CONFLICT => Error::NotFound(detail),
            StatusCode::UNAUTHORIZED if self.token.is_none() => Error::Request(format!(
                "{} needs a token; give it with --token-file, or in TIOT_TOKEN",
                self.root
            )),
            StatusCode::BAD_REQUEST
            | StatusCode::UNAUTHORIZED
            | StatusCode::FORBIDDEN
            | StatusCode::UNPROCESSABLE_ENTITY => Error::Request(detail),
            _ => Error::Remote(detail),
        })
    }

    pub fn unexpected(&self, problem: impl std::fmt::Display) -> Error {
        Error::Remote(format!("{}: {problem}", self.root))
    }
}

impl Files for Remote {
    fn file(&self, path: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        match self.get(path, limit) {
            Err(Error::NotFound(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut octets = Vec::new();
    fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE).read_to_end(&mut octets))
        .map_err(|error| Error::Request(format!("{}: {error}", path.display())))?;
    Ok(octets)
}

/// Text as one segment of a path, or one value of a query.
pub(super) fn escaped(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}
