//! `tiot demo`: real nodes and the real gateway, joined by simulated radio signals.

use std::cell::RefCell;
use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::SystemTime;

use anyhow::{Context, anyhow};
use tiot_gateway::history::Batch;
use tiot_gateway::http::{Api, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Reader, Store};
use tiot_gateway::live::{Handle, log};
use tiot_gateway::provenance::{self, Format};
use tiot_gateway::site::Site;
use tiot_gateway::site::http::Settings;
use tiot_protocol::Span;
use tiot_testbed::{Disk, Happening, Stored, World};
use tracing::info;

use super::load::{create_folder, log_radios};
use super::pacer::{HEAD_START, Pacer};
use crate::cli::access::Listen;
use crate::cli::failure::Failure;
use crate::cli::output::{print, unwritable};
use crate::cli::stop::Stop;
use crate::graphs::radios::SimulatedAir;

const SITE: &str = include_str!("demo.toml");
/// What happens in the house, in turn.
const STORY: [&str; 3] = [
    "door:unlock",
    "motion-sensor:motion",
    "smoke-detector:smoke",
];
const QUESTIONS: [(&str, &[&str]); 2] = [
    (
        "Why did the window open, the alarm sound and the sprinkler turn on?",
        &["window:open", "alarm:on", "sprinkler:on"],
    ),
    (
        "Why did the porch light last turn on: the door, or the motion sensor?",
        &["porch-light:on"],
    ),
];
const SEED: u64 = 1;
/// The name of the token that the demo prints.
const USER: &str = "demo";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Exit after the answer, and do not go on to serve the web page and the API
    #[arg(long)]
    once: bool,
    /// Keep the ledger, site.toml and site.key in this folder
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    listen: Listen,
    /// Write what each radio hears to this folder as SigMF, with site.toml and site.key
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
}

struct StoreDisk(Rc<RefCell<Store>>);

impl Disk for StoreDisk {
    fn open(&mut self) -> Result<Stored, tiot_testbed::Failure> {
        let store = self.0.borrow();
        Ok(Stored {
            state: store.state().clone(),
            journal: store.journal()?,
            archive: Box::new(store.reader()),
        })
    }

    fn write(&mut self, batch: &Batch) -> Result<(), tiot_testbed::Failure> {
        Ok(self.0.borrow_mut().commit(batch)?)
    }
}

impl Args {
    pub(super) fn run(self) -> Result<(), Failure> {
        // Signals are caught before there is a scratch folder to remove.
        let start = SystemTime::now() - HEAD_START;
        let parsed = Site::parse(SITE)?;
        let pacer = (!self.once).then(|| Pacer::new(parsed.radios.len()));
        let handle = pacer.as_ref().map(|(pacer, _)| pacer.handle.clone());
        let stop = Stop::calling(move || handle.iter().for_each(Handle::stop))?;

        let scratch = self.data.is_none().then(tempfile::tempdir).transpose()?;
        let data = self
            .data
            .as_deref()
            .or(scratch.as_ref().map(AsRef::as_ref))
            .context("no data folder")?;
        let key_file = claim(data)?;
        let keys = if key_file.exists() {
            Keys::load(&key_file)
        } else {
            Keys::create(&key_file)
        };
        let keys = keys.map_err(Failure::input)?;
        let store = Rc::new(RefCell::new(Store::open(data, &keys)?));
        let site = site_text(store.borrow().state().site().map(AsRef::as_ref))?;
        fs::write(data.join("site.toml"), &site)?;

        let mut air = SimulatedAir::new(&parsed, SEED, start)?;
        if let Some(folder) = &self.record {
            copy_site(folder, data, &site, &keys)?;
            air.record(folder).map_err(Failure::input)?;
        }
        if let Some((_, endpoint)) = &pacer {
            air.report_to(endpoint);
        }
        let mut world = World::builder(&site, SEED)
            .keys(keys)
            .disk(StoreDisk(store.clone()))
            .medium(air, SimulatedAir::LATENCY)
            .epoch(start.into())
            .build()?;
        match play(&mut world, &stop) {
            Err(Failure::Interrupted(_)) if !self.once => return Ok(()),
            outcome => outcome?,
        }

        let ledger = store.borrow().reader();
        answer(&ledger)?;
        pacer.map_or(Ok(()), |(pacer, endpoint)| {
            pacer.catch_up(&mut world, endpoint)?;
            self.go_on(&pacer, &mut world, &ledger, data)
        })
    }

    fn go_on(
        &self,
        pacer: &Pacer,
        world: &mut World,
        ledger: &Reader,
        data: &Path,
    ) -> Result<(), Failure> {
        let api = Api::new(ledger.clone())
            .gateway(pacer.handle.clone())
            .sensors(STORY.map(String::from).into(), pacer.trigger());
        let mut tokens = Tokens::new(data).with_keys(world.keys());
        let secret = tokens.issue_temporary(USER)?;
        let server = self.listen.start_with(api, Settings::default(), tokens)?;
        print(&format!(
            "\nThe site runs on until Ctrl-C. To watch it and fire its sensors, open\n\n  {}/#token={secret}\n",
            server.url()
        ))?;
        pacer.run(world)
    }
}

fn answer(ledger: &Reader) -> Result<(), Failure> {
    let view = ledger.view()?;
    let mut answers = Vec::new();
    for (question, events) in QUESTIONS {
        let why = provenance::why(&view, events)?.render(Format::Text);
        answers.push(format!("{question}\n\n{why}"));
    }
    print(&answers.join("\n"))
}

/// Puts the site and its secret beside the recordings, so that those can be replayed.
fn copy_site(folder: &Path, data: &Path, site: &str, keys: &Keys) -> Result<(), Failure> {
    let key_file = claim(folder)?;
    if folder.canonicalize()? != data.canonicalize()? {
        fs::write(folder.join("site.toml"), site)?;
        // An earlier demo's secret goes with the recordings that this run replaces.
        if key_file.exists() {
            fs::remove_file(&key_file)?;
        }
        keys.save(&key_file)?;
    }
    Ok(())
}

/// Makes sure that a folder is not a real site's, and gives the path of its secret.
fn claim(folder: &Path) -> Result<PathBuf, Failure> {
    create_folder(folder)?;
    let (site, key) = (folder.join("site.toml"), folder.join("site.key"));
    let is_ours =
        fs::read_to_string(&site).is_ok_and(|text| text.lines().next() == SITE.lines().next());
    if !is_ours && (site.exists() || key.exists()) {
        let problem = anyhow!(
            "{} holds another site; give the demo a folder of its own",
            folder.display()
        );
        return Err(Failure::input(problem));
    } else if !is_ours {
        fs::write(&site, SITE)
            .with_context(|| unwritable(&site))
            .map_err(Failure::input)?;
    }
    Ok(key)
}

/// Each run's devices are new, with empty flash. So in a ledger that an earlier run began they
/// take over under the next key, as replacements do.
fn site_text(previous: Option<&Site>) -> Result<String, Failure> {
    let keys = previous
        .iter()
        .flat_map(|site| site.live_devices())
        .map(|(_, device, _)| device.key);
    let key = keys
        .max()
        .unwrap_or(0)
        .checked_add(1)
        .context("the devices have no keys left")?;
    Ok(SITE.replace("key = 1", &format!("key = {key}")))
}

fn play(world: &mut World, stop: &Stop) -> Result<(), Failure> {
    world.join()?;
    let site = world.site();
    info!(
        "{} devices joined over {} simulated radios",
        site.live_devices().count(),
        site.radios.len()
    );
    for event in STORY {
        stop.check()?;
        info!("{event} happens");
        world.after(Span::millis(200), Happening::Fire(event.to_owned()));
        if !world.settle(Span::secs(60))? {
            return Err(anyhow!("what follows from {event} was not registered").into());
        }
    }
    world.notices().iter().for_each(|(_, notice)| log(notice));
    world.gateway().into_iter().for_each(log_radios);
    Ok(())
}
