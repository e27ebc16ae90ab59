//! `tiot mirror`.

use std::path::PathBuf;

use tiot_gateway::http::{Alarm, Api, Sites, Tokens};
use tiot_gateway::mirror::{Identity, KeptSite, Mirror};
use tiot_gateway::site::SiteFile;
use tiot_gateway::site::mqtt::MirrorSettings;

use super::access::Listen;
use super::failure::Failure;
use super::output::print;
use super::stop::Stop;

const EXAMPLE: &str = r#"Example:
  tiot mirror mirror.toml --data mirror

with this in mirror.toml, and a [mirror] table with the same broker in each site's file:
  name = "mirror.example.org"
  broker = "mqtts://broker.example.org"

  [[site]]
  name = "house"
  key = "tiot/…"  # the vkey file in its gateway's data folder"#;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Keep, check and cosign the ledgers that gateways publish to a broker, and serve them
    #[command(after_help = EXAMPLE)]
    Mirror(Args),
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// A TOML file with the mirror's name, broker and sites
    file: PathBuf,
    /// The folder for the mirror's key and the ledgers
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Only check the file and print the key of the mirror's cosignatures, which is made if need be
    #[arg(long)]
    print_key: bool,
    #[command(flatten)]
    listen: Listen,
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        let Self::Mirror(Args {
            file,
            data,
            print_key,
            listen,
        }) = self;
        let settings = MirrorSettings::read(&SiteFile::read(&file)?)?;
        let identity = Identity::open(&settings.name, &data)?;
        if print_key {
            return print(&format!("{}\n", identity.key()));
        }
        let stop = Stop::on_signal()?;
        tracing::info!("cosigning as {}", identity.key());
        let mirror = Mirror::start(&settings, identity, &data)?;
        let sites = Sites::default();
        for site in mirror.sites() {
            sites.insert(&site.name, api(site.clone(), settings.name.clone()));
        }
        let _server = listen.start(sites, &data)?;
        stop.wait();
        Ok(())
    }
}

fn api(site: KeptSite, witness: String) -> Api {
    let api = Api::new(site.reader.clone()).tokens(Tokens::new(&site.folder));
    api.alarm(move || {
        Some(Alarm {
            message: site.alarm()?.to_owned(),
            block: None,
            witnesses: vec![witness.clone()],
        })
    })
}
