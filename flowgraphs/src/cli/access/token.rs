//! `tiot token`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::anyhow;
use tiot_gateway::history::UnixTime;
use tiot_gateway::http::{Access, Token, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Error, VerifierKey};
use tiot_gateway::provenance::printable;
use tiot_gateway::quantity;
use tiot_gateway::site::SiteFile;
use tiot_protocol::Span;
use tracing::{info, warn};

use crate::cli::failure::Failure;
use crate::cli::output::print;

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot token add alice --data home/data --write home/site.toml > alice.token
  tiot token list --data home/data
  tiot token revoke alice --data home/data";

const ADD: &str = "\
Examples:
  tiot token add auditor --data home/data > auditor.token
  tiot token add alice --data home/data --write home/site.toml > alice.token";

const MAX_PATTERNS: usize = 100;

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Make a token and print it. It cannot be shown again
    #[command(after_help = ADD)]
    Add {
        /// Whose it is. The ledger records its commands under this name
        name: String,
        /// Let it invoke handlers too. That takes the site file, with its secret beside it
        #[arg(long, value_name = "SITE")]
        write: Option<PathBuf>,
        /// Let it invoke only these, such as door:lock or 'corridor:*'. Repeat it for more
        #[arg(long, value_name = "DEVICE:HANDLER", requires = "write")]
        allow: Vec<String>,
        /// End it after this time, such as 30d
        #[arg(long, value_name = "DURATION", value_parser = quantity::duration)]
        expires: Option<Duration>,
        #[command(flatten)]
        folder: Folder,
    },
    /// List the tokens by name
    #[command(after_help = "Example:\n  tiot token list --data home/data")]
    List {
        /// Print JSON Lines
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        folder: Folder,
    },
    /// End a token at once, also for a server that is running
    #[command(after_help = "Example:\n  tiot token revoke alice --data home/data")]
    Revoke {
        /// Its name
        name: String,
        #[command(flatten)]
        folder: Folder,
    },
}

#[derive(clap::Args)]
pub(in crate::cli) struct Folder {
    /// The data folder of the gateway or mirror
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Add {
                name,
                write,
                allow,
                expires,
                folder,
            } => add(&name, write.as_deref(), (&allow, expires), &folder.data),
            Self::List { json, folder } => list(&folder.existing()?, json),
            Self::Revoke { name, folder } => {
                folder.existing()?.revoke(&name)?;
                info!("the token {name:?} is revoked");
                Ok(())
            }
        }
    }
}

impl Folder {
    fn existing(&self) -> Result<Tokens, Failure> {
        let absent = || Failure::input(anyhow!("there is no folder {}", self.data.display()));
        let tokens = self.data.is_dir().then(|| Tokens::new(&self.data));
        tokens.ok_or_else(absent)
    }
}

fn add(
    name: &str,
    site: Option<&Path>,
    (allow, expires): (&[String], Option<Duration>),
    data: &Path,
) -> Result<(), Failure> {
    if let Some(site) = site.filter(|_| !allow.is_empty()) {
        check_patterns(site, allow)?;
    }
    let expires =
        expires.map(|span| UnixTime(UnixTime::now().0.saturating_add(Span::from(span).0)));
    let (tokens, access) = match site {
        None => (Tokens::new(data), Access::Read),
        Some(site) => (
            Tokens::new(data).with_keys(&keys(site, data)?),
            Access::Write,
        ),
    };
    if !data.exists() {
        warn!("{} is a new data folder", data.display());
    }
    let text = tokens.add_limited(name, access, allow, expires)?;
    print(&format!("{text}\n")).or_else(|_| {
        tokens.revoke(name)?;
        Err(anyhow!("the token cannot be printed, so it is not kept").into())
    })
}

/// A mistyped pattern would make a token that can do nothing.
fn check_patterns(site: &Path, allow: &[String]) -> Result<(), Failure> {
    let site = SiteFile::read(site)?.definition(None)?;
    let names = site.live_devices().flat_map(|(_, device, _)| {
        device
            .handlers
            .iter()
            .map(|handler| format!("{}:{}", device.name, handler.name))
    });
    let names = Vec::from_iter(names);
    let problem = match allow
        .iter()
        .find(|it| !names.iter().any(|name| Token::matches(it, name)))
    {
        Some(pattern) => anyhow!("--allow {pattern:?} matches no DEVICE:HANDLER of the site"),
        None if allow.len() > MAX_PATTERNS => {
            anyhow!("a token has at most {MAX_PATTERNS} of --allow")
        }
        None => return Ok(()),
    };
    Err(Failure::input(problem))
}

/// A token under another site's secret would silently only read.
fn keys(site: &Path, data: &Path) -> Result<Keys, Failure> {
    let file = SiteFile::read(site)?;
    let keys = Keys::load(&file.key_path()).map_err(Failure::input)?;
    match fs::read_to_string(data.join("vkey")) {
        Ok(key) if key.trim_end() != VerifierKey::of(&keys.signing()).to_string() => {
            Err(Failure::input(Error::WrongKey(data.to_owned())))
        }
        _ => Ok(keys),
    }
}

fn list(tokens: &Tokens, json: bool) -> Result<(), Failure> {
    let row = |access, created: &str, name: &str| format!("{access:<6}  {created:<27}  {name}");
    let mut lines = Vec::from_iter((!json).then(|| row("ACCESS", "CREATED", "NAME")));
    for token in tokens.list()? {
        let mut name = token.name.clone();
        name.extend((!token.allow.is_empty()).then(|| format!(", only {}", token.allow.join(" "))));
        name.extend(token.expires.iter().map(|time| format!(", until {time}")));
        lines.push(match token.access {
            _ if json => serde_json::to_string(&token)?,
            Access::Read => printable(&row("read", &token.created, &name)),
            Access::Write => printable(&row("write", &token.created, &name)),
        });
    }
    lines
        .iter()
        .try_for_each(|line| print(&format!("{line}\n")))
}
