//! The commands that serve the API and manage its tokens.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use tiot_gateway::http::{DEFAULT_ADDRESS, Server};
use tiot_gateway::ledger::Reader;
use tiot_gateway::live::Handle;
use tiot_gateway::site::{Site, SiteError, SiteFile};

use super::{Failure, Stop};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Serve the read-only API, without radios
    Serve(Serve),
}

#[derive(clap::Args)]
pub(super) struct Serve {
    /// The gateway's data folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    listen: Listen,
}

/// Where and how a command serves the API.
#[derive(clap::Args)]
pub(super) struct Listen {
    /// The address and port of the API [default: 127.0.0.1:8470]
    #[arg(long = "listen", value_name = "ADDR")]
    pub address: Option<SocketAddr>,
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Serve(Serve { data, listen }) => {
                let stop = Stop::on_signal()?;
                let _server = serve(&listen, None, &data, Reader::open(&data)?, None)?;
                stop.wait();
                Ok(())
            }
        }
    }
}

/// Checks the site's `[http]` table, and gives warnings.
pub(super) fn warnings(_file: &SiteFile, _site: &Site) -> Result<Vec<String>, SiteError> {
    Ok(Vec::new())
}

/// Serves the API until the server is dropped.
pub(super) fn serve(
    listen: &Listen,
    _file: Option<&SiteFile>,
    _data: &Path,
    reader: Reader,
    _gateway: Option<Handle>,
) -> Result<Server, Failure> {
    let server = Server::start(reader, listen.address.unwrap_or(DEFAULT_ADDRESS))?;
    tracing::info!("serving http://{}/api/v1/events", server.address());
    Ok(server)
}
