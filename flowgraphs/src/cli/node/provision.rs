//! `tiot provision`: changes the site file, writes the device's files, and has the ledger record it.
//!
//! Everything is checked and written under other names before the site file is replaced.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use tiot_gateway::ledger::Error;
use tiot_gateway::site::{Device, Site, SiteFile, is_agent, nodes};
use tiot_protocol::quorum;
use tracing::{info, warn};

use super::edit::Draft;
use super::files::{self, Staged};
use super::history;
use super::record::Ledger;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::cli::site::{Loaded, check, load};
use crate::node::Member;

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot provision add home/site.toml bell --radio fsk --handler ring --data home/data
  tiot provision rotate home/site.toml door --out keys --data home/data
  tiot provision revoke home/site.toml door --data home/data
  tiot provision log --data home/data";

const ADD: &str = "\
Example:
  tiot provision add home/site.toml bell --radio fsk --handler ring --data home/data";

const WRITE: &str = "\
Example:
  tiot provision write home/site.toml door --out keys --gateway 192.168.1.10:8471";

const ROTATE: &str = "\
Example:
  tiot provision rotate home/site.toml door --out keys --data home/data";

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Add a device to the site, and write its files
    #[command(after_help = ADD)]
    Add(Add),
    /// Write a device's files with its present key. The site stays as it is
    #[command(after_help = WRITE)]
    Write {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        output: Output,
    },
    /// Give a device a new key, and write its files. A revoked device comes back
    #[command(after_help = ROTATE)]
    Rotate {
        #[command(flatten)]
        change: Change,
        #[command(flatten)]
        output: Output,
    },
    /// Void a device's key, and take it out of all rules and chains
    #[command(
        after_help = "Example:\n  tiot provision revoke home/site.toml door --data home/data"
    )]
    Revoke(Change),
    /// List when the ledger recorded each addition, rotation and revocation
    #[command(after_help = "Example:\n  tiot provision log --data home/data")]
    Log(history::Log),
}

#[derive(clap::Args)]
pub(in crate::cli) struct Subject {
    /// The site file, with its secret beside it
    site: PathBuf,
    /// The device's name
    device: String,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Change {
    #[command(flatten)]
    subject: Subject,
    /// The gateway's data folder: end only once its ledger has the change. The gateway may be
    /// running
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Output {
    /// The folder for DEVICE.node.toml, DEVICE.bin and DEVICE.hex [default: the site file's]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Where a node on UDP finds the gateway [default: its radio's link]
    #[arg(long, value_name = "HOST:PORT")]
    gateway: Option<String>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Add {
    #[command(flatten)]
    change: Change,
    /// Its radio, unless the site has only one
    #[arg(long, value_name = "NAME")]
    radio: Option<String>,
    /// Something that can happen at it. Repeat this, or separate names by commas
    #[arg(long = "handler", value_name = "NAME", value_delimiter = ',')]
    handlers: Vec<String>,
    #[command(flatten)]
    output: Output,
}

/// A change that is under way.
struct Editing {
    name: String,
    old: SiteFile,
    site: Site,
    /// The ledger's newest version, if `--data` is given and it has one.
    recorded: Option<Arc<Site>>,
    draft: Draft,
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Add(add) => add
                .change
                .make(Some(&add.output), |editing| editing.add(&add)),
            Self::Write { subject, output } => subject.write(&output),
            Self::Rotate { change, output } => {
                change.make(Some(&output), |editing| editing.replace_key(false))
            }
            Self::Revoke(change) => change.make(None, |editing| editing.replace_key(true)),
            Self::Log(log) => log.run(),
        }
    }
}

impl Subject {
    fn write(&self, output: &Output) -> Result<(), Failure> {
        let file = load(&self.site)?.file;
        let (member, staged) = output.stage(&file, &self.device).map_err(Failure::input)?;
        let state = member.state_file(&member.usual_data());
        if state.exists() {
            warn!(
                "{} has run here with this key. To run it elsewhere, move {} with it, or use `tiot provision rotate`",
                member.name,
                state.display()
            );
        }
        let paths = commit(staged)?;
        print(&paths)
    }
}

impl Change {
    /// `edit` changes the draft, and says what it did.
    fn make(
        &self,
        output: Option<&Output>,
        edit: impl FnOnce(&mut Editing) -> anyhow::Result<String>,
    ) -> Result<(), Failure> {
        let Subject { site: path, device } = &self.subject;
        // The lock keeps two runs apart. It is on the secret, since the site file gets replaced.
        let turn = File::open(load(path)?.file.key_path())?;
        turn.lock()?;
        let Loaded {
            file: old,
            site,
            keys,
        } = load(path)?;
        let ledger = self.data.as_ref().map(|data| Ledger::open(data, &keys));
        let mut ledger = ledger.transpose().map_err(|error| match error {
            Error::Absent(..) => Failure::input(anyhow!(
                "{error}; until a gateway has run there, leave --data out"
            )),
            _ => error.into(),
        })?;
        let mut editing = Editing {
            name: device.trim().to_owned(),
            site,
            recorded: ledger.as_ref().map(Ledger::site).transpose()?.flatten(),
            draft: Draft::new(&old).map_err(Failure::input)?,
            old,
        };
        let prepare = || {
            let done = edit(&mut editing)?;
            let new = editing.checked()?;
            let staged = output
                .map(|output| output.stage(&new, device))
                .transpose()?;
            anyhow::Ok((done, new, staged, editing.draft.stage()?))
        };
        let (done, new, staged, site_file) = prepare()
            .context("nothing was changed")
            .map_err(Failure::input)?;

        site_file.commit()?;
        let paths = commit(staged.map(|staged| staged.1).unwrap_or_default())
            .context("the site file is changed, so get the files with `tiot provision write`")?;
        info!("{done}");
        tell_consequences(&editing.site, new.definition(None)?.site());
        match &mut ledger {
            Some(ledger) => {
                let recorded = ledger.record([&editing.old, &new], device);
                recorded.context("the site file is changed, but not yet the ledger")?;
                info!("the ledger has recorded it");
            }
            None => info!(
                "the gateway records this within a second, or when it next starts; --data makes sure"
            ),
        }
        print(&paths)
    }
}

impl Editing {
    fn add(&mut self, add: &Add) -> anyhow::Result<String> {
        let name = &self.name;
        if let Some(id) = self.site.find_device(name).filter(|&id| !is_agent(id)) {
            bail!(
                "the site has {} already; `tiot provision rotate` gives it a new key",
                self.site.device_name(id)
            );
        }
        let radio = match (&add.radio, &self.site.radios[..]) {
            (Some(radio), _) => radio,
            (None, [only]) => &only.name,
            (None, all) => {
                let names: Vec<_> = all.iter().map(|radio| radio.name.as_str()).collect();
                bail!("choose its --radio: {}", names.join(", "));
            }
        };
        let handlers: Vec<_> = add
            .handlers
            .iter()
            .map(|name| name.trim().to_owned())
            .collect();
        self.draft.add(name, radio, &handlers);
        // Whoever had this name before may still have its key.
        if let Some(former) = self.recorded_device() {
            let key = next_key(former.key)?;
            self.draft.set(name, "key", Some(key.into()));
        }
        Ok(format!("{name} is added"))
    }

    fn replace_key(&mut self, revoke: bool) -> anyhow::Result<String> {
        let id = nodes::find_device(&self.site, &self.name).map_err(|problem| anyhow!(problem))?;
        let device = &self.site.devices[usize::from(id.0)];
        let name = &device.name;
        if revoke && self.site.live_devices().all(|live| live.0 == id) {
            bail!(
                "a site needs a device, and {name} is the last; `tiot provision rotate` voids its key too"
            );
        } else if revoke && device.radio.is_none() {
            return Ok(format!("{name} was revoked already"));
        }
        let key = next_key(
            device
                .key
                .max(self.recorded_device().map_or(0, |recorded| recorded.key)),
        )?;
        self.draft.set(name, "key", Some(key.into()));
        self.draft.set(name, "revoked", revoke.then(|| true.into()));
        Ok(match revoke {
            true => format!("{name} is revoked"),
            false => format!("{name} has key {key}, and is shut out until it gets its new files"),
        })
    }

    fn recorded_device(&self) -> Option<&Device> {
        let site = self.recorded.as_ref()?;
        site.device(site.find_device(&self.name)?)
    }

    /// The new file, if a gateway would take it.
    fn checked(&self) -> anyhow::Result<SiteFile> {
        // The old file is checked first, since only its line numbers mean something to the user.
        check(&self.old, &self.site)?;
        let new = self.draft.file();
        (new.definition(None))
            .and_then(|site| check(&new, &site))
            .and_then(|_| new.definition(self.recorded.as_deref()))
            .map_err(|error| anyhow!(error.message))?;
        Ok(new)
    }
}

impl Output {
    fn stage(&self, file: &SiteFile, device: &str) -> anyhow::Result<(Member, Vec<Staged>)> {
        let member = Member::read(file, Some(device))?;
        if member.has_written_keys() {
            bail!(
                "the [[node]] of {} has keys, which belong in its own file only; remove them",
                member.name
            );
        }
        let beside = file.path().parent().unwrap_or(Path::new(""));
        let folder = self.out.as_deref().unwrap_or(beside);
        let staged = files::stage(file, &member, self.gateway.as_deref(), folder)?;
        let local = member
            .link
            .is_some_and(|link| link.ip().is_loopback() || link.ip().is_unspecified());
        if local && member.follows_link() && self.gateway.is_none() {
            info!(
                "{}.node.toml looks for the gateway on its own computer; --gateway names another",
                member.file_stem()
            );
        }
        Ok((member, staged))
    }
}

fn next_key(key: u32) -> anyhow::Result<i64> {
    Ok(key
        .checked_add(1)
        .context("this name has used up its keys")?
        .into())
}

/// Gives their paths, a line each.
fn commit(staged: Vec<Staged>) -> anyhow::Result<String> {
    staged
        .into_iter()
        .map(|file| Ok(format!("{}\n", file.commit()?.display())))
        .collect()
}

/// Says which chains a revocation has weakened.
fn tell_consequences(old: &Site, new: &Site) {
    for (_, before) in old.live_chains().filter(|(_, chain)| !chain.isolated) {
        let name = &before.name;
        let Some(after) = new.find_chain(name).and_then(|id| new.chain(id)) else {
            warn!("chain {name} has no rule left");
            continue;
        };
        if after.rules.len() < before.rules.len() {
            warn!(
                "chain {name} keeps {} of its {} rules",
                after.rules.len(),
                before.rules.len()
            );
        }
        let [were, are] = [(old, before), (new, after)].map(|(site, chain)| {
            chain
                .miners
                .iter()
                .map(|&miner| site.device_name(miner))
                .collect::<Vec<_>>()
        });
        if were != are {
            info!(
                "chain {name} now needs {} of the votes of {}",
                quorum(are.len()),
                are.join(", ")
            );
        }
    }
}
