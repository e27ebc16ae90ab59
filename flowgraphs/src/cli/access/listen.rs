//! From flags and the `[http]` table to a running server.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use tiot_gateway::http::{Alarm, Api, HostName, Options, Served, Server, Tls, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::Reader;
use tiot_gateway::live::Handle;
use tiot_gateway::mirror::recorded_alarm;
use tiot_gateway::site::http::Settings;
use tiot_gateway::site::{SiteError, SiteFile};
use tracing::{info, warn};

use crate::cli::failure::Failure;

const CLEAR: &str =
    "other machines can reach the API, and without TLS its tokens travel in the clear";

/// Where and how a command serves the API. Each flag overrides the site's `[http]` table.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub(in crate::cli) struct Listen {
    /// The address and port of the API. Beyond loopback, reading needs a token [default:
    /// 127.0.0.1:8470]
    #[arg(long = "listen", value_name = "ADDR")]
    pub address: Option<SocketAddr>,
    /// A DNS name that the API answers to. Repeat it for each name
    #[arg(long = "host", value_name = "NAME")]
    hosts: Vec<HostName>,
    /// Ask for a token to read on loopback too, as is right behind a proxy
    #[arg(long)]
    private: bool,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl Listen {
    /// Serves until the server is dropped, with the read tokens of a data folder.
    pub fn start(&self, served: impl Into<Served>, data: &Path) -> Result<Server, Failure> {
        self.start_with(served, Settings::default(), Tokens::new(data))
    }

    /// Serves until the server is dropped.
    pub fn start_with(
        &self,
        served: impl Into<Served>,
        settings: Settings,
        tokens: Tokens,
    ) -> Result<Server, Failure> {
        let mut options = Options::new(self.address.unwrap_or(settings.listen));
        options.hosts = if self.hosts.is_empty() {
            settings.hosts
        } else {
            self.hosts.clone()
        };
        options.private = self.private || settings.private;
        options.limits = settings.limits;
        options.tokens = tokens;
        let files = self.tls_cert.clone().zip(self.tls_key.clone());
        let tls = files
            .or(settings.tls)
            .map(|(cert, key)| Tls::load(&cert, &key));
        options.tls = tls.transpose().map_err(Failure::input)?;

        let (served, is_closed) = (served.into(), options.private || !options.is_loopback());
        let path = match served {
            Served::Many(_) => "/sites",
            _ => "/api/v1/events",
        };
        let server = Server::start(served, options.clone())?;
        info!("serving {0}{path} and the web page, {0}/", server.url());
        if !options.is_loopback() && options.tls.is_none() {
            warn!("{CLEAR}");
        }
        if is_closed && options.tokens.list().is_ok_and(|tokens| tokens.is_empty()) {
            warn!("reading needs a token; make one with `tiot token add NAME --data DIR`");
        }
        Ok(server)
    }
}

/// Checks the site's `[http]` table, and gives warnings.
pub(in crate::cli) fn warnings(file: &SiteFile) -> Result<Vec<String>, SiteError> {
    let settings = Settings::read(file)?;
    Ok(Vec::from_iter(match &settings.tls {
        Some((cert, key)) => Tls::load(cert, key).err().map(|error| error.to_string()),
        None => (!Options::new(settings.listen).is_loopback()).then(|| CLEAR.to_owned()),
    }))
}

/// Serves one site until the server is dropped. Write tokens need both its file and its gateway.
pub(in crate::cli) fn serve(
    listen: &Listen,
    file: Option<&SiteFile>,
    data: &Path,
    reader: Reader,
    gateway: Option<Handle>,
) -> Result<Server, Failure> {
    let (folder, ledger) = (data.to_owned(), reader.clone());
    let api = Api::new(reader).alarm(move || {
        let unreadable = |error| Some(format!("a mirror's alarm cannot be read: {error}"));
        Some(Alarm {
            message: recorded_alarm(&folder, ledger.view().ok()?.key())
                .unwrap_or_else(unreadable)?,
            block: None,
            witnesses: Vec::new(),
        })
    });
    let Some(file) = file else {
        return listen.start(gateway.into_iter().fold(api, Api::gateway), data);
    };
    let settings = Settings::read(file)?;
    let Some(gateway) = gateway else {
        return listen.start_with(api, settings, Tokens::new(data));
    };
    let keys = Keys::load(&file.key_path()).map_err(Failure::input)?;
    listen.start_with(
        api.gateway(gateway),
        settings,
        Tokens::new(data).with_keys(&keys),
    )
}
