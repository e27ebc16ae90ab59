//! Joins each site's [`Follower`] to its replica, the witness's key and the log.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use tracing::{debug, error, info, warn};

use super::Identity;
use super::alarm::Alarm;
use super::challenge::{Challenger, PATIENCE};
use super::follower::{Follower, Rejection, Write};
use super::topics::Topic;
use crate::broker::{Client, Message, Request, with_source};
use crate::config::mqtt::MirroredSite;
use crate::history::{UnixTime, Violation, sha256};
use crate::keys::Keys;
use crate::ledger::side_file;
use crate::ledger::{Error, Reader, Replica, VerifierKey, Witness};

/// One of a running mirror's sites, as other threads see it.
#[derive(Clone)]
pub struct KeptSite {
    /// Its name in the mirror's settings.
    pub name: String,
    /// Its data folder.
    pub folder: PathBuf,
    /// Reads its ledger.
    pub reader: Reader,
    alarm: Arc<OnceLock<String>>,
}

/// In a site's folder: the checkpoint over a block that breaks the rules.
const REFUSED: &str = "refused-checkpoint";

pub(super) struct MirrorClient {
    witness: Witness,
    sites: Vec<SiteCopy>,
    /// Each ledger's id, and its position in `sites`.
    positions: HashMap<String, usize>,
    /// The site to poll next, so that each gets its turn.
    turn: usize,
}

struct SiteCopy {
    site: KeptSite,
    key: VerifierKey,
    follower: Follower,
    replica: Replica,
    /// Whether the alarm, if any, belongs on the disk and is not there yet.
    owes_record: bool,
    /// Whether the log has it that the gateway is in touch.
    in_touch: bool,
    junk: u64,
}

impl KeptSite {
    /// Why the mirror no longer follows it, if so.
    pub fn alarm(&self) -> Option<&str> {
        self.alarm.get().map(String::as_str)
    }
}

impl MirrorClient {
    /// `seed` is secret and new, for the nonces of challenges.
    pub fn open(
        sites: &[MirroredSite],
        identity: Identity,
        seed: [u8; 32],
        folder: &Path,
    ) -> Result<(Self, Vec<KeptSite>), Error> {
        // The folder is named by the key, so that a renamed site keeps its history.
        let open = |site: &MirroredSite| {
            let folder = folder.join(site.key.id());
            // One site's nonces must not reveal another's.
            let seed = sha256(&[&seed, site.key.id().as_bytes()]);
            SiteCopy::open(
                site,
                &folder,
                &identity.keys,
                Challenger::new(seed, Instant::now()),
            )
            .inspect_err(|_| error!("site {}: cannot open {}", site.name, folder.display()))
        };
        let client = Self {
            sites: sites.iter().map(open).collect::<Result<_, _>>()?,
            witness: identity.witness,
            positions: sites.iter().map(|site| site.key.id()).zip(0..).collect(),
            turn: 0,
        };
        let sites = client.sites.iter().map(|kept| kept.site.clone()).collect();
        Ok((client, sites))
    }
}

impl SiteCopy {
    fn open(
        site: &MirroredSite,
        folder: &Path,
        own: &Keys,
        challenger: Challenger,
    ) -> Result<Self, Error> {
        let replica = Replica::open(folder, &site.key, own)?;
        let alarm = Alarm::read(folder, &site.key)?;
        let mut kept = Self {
            site: KeptSite {
                name: site.name.clone(),
                folder: folder.to_owned(),
                reader: replica.reader(),
                alarm: Arc::default(),
            },
            owes_record: alarm.is_none(),
            follower: Follower::new(
                site.key.clone(),
                replica.reader().view().ok(),
                alarm,
                challenger,
            ),
            key: site.key.clone(),
            replica,
            in_touch: true,
            junk: 0,
        };
        kept.tell_alarm();
        Ok(kept)
    }

    fn store(&mut self, write: &Write, witness: &Witness, now: Instant) -> Result<(), Error> {
        // Nobody sees the cosignature unless the replica accepts the leaves and has synced them.
        let cosigned = witness.cosign(&write.checkpoint, &self.key, UnixTime::now());
        self.replica.append(&write.leaves, &cosigned)?;
        self.follower.handle_durable(self.site.reader.view()?, now);
        Ok(())
    }

    /// Stops following for a reason that is not the gateway's fault, until the next start.
    fn halt(&mut self, error: &Error) {
        self.owes_record = false;
        let reason = format!(
            "the mirror cannot go on until it is restarted: {}",
            with_source(error)
        );
        self.follower.raise(Alarm::Other(reason));
    }

    fn work(&mut self, witness: &Witness, now: Instant) -> Result<(), Error> {
        let mut refused = Ok(());
        if let Some(write) = self.follower.poll_write() {
            match self.store(&write, witness, now) {
                Ok(()) => {}
                Err(error @ Error::Invalid(_, Violation::Version(_))) => self.halt(&error),
                Err(error @ Error::Invalid(..)) => {
                    let reason = format!(
                        "the gateway has signed a block that breaks the rules of history: {error}"
                    );
                    self.follower.raise(Alarm::Other(reason));
                    // With this, the gateway cannot take the block back without a fork.
                    let checkpoint = write.checkpoint.to_string();
                    refused = side_file::write(&self.site.folder, REFUSED, &checkpoint);
                }
                Err(error) => self.halt(&error),
            }
        }
        let record = self.record();
        self.tell_alarm();
        self.tell_contact(now);
        record.and(refused)
    }

    fn tell_contact(&mut self, now: Instant) {
        let in_touch = self.follower.is_in_touch(now);
        if self.follower.alarm().is_some() || in_touch == self.in_touch {
            return;
        }
        self.in_touch = in_touch;
        let (name, seconds) = (&self.site.name, PATIENCE.as_secs());
        match in_touch {
            true => info!("site {name}: up to date with its gateway again"),
            false => warn!(
                "site {name}: nothing has shown for {seconds} s that this copy is up to date; \
                 the gateway is off, or its messages are held back"
            ),
        }
    }

    fn record(&mut self) -> Result<(), Error> {
        if let Some(alarm) = self.follower.alarm().filter(|_| self.owes_record) {
            alarm.write(&self.site.folder)?;
            self.owes_record = false;
        }
        Ok(())
    }

    fn tell_alarm(&mut self) {
        if let (Some(alarm), None) = (self.follower.alarm(), self.site.alarm()) {
            let KeptSite { name, folder, .. } = &self.site;
            let message = self.site.alarm.get_or_init(|| alarm.message());
            error!("ALARM: site {name}: {message}; see {}", folder.display());
        }
    }
}

impl Client for MirrorClient {
    fn handle_connected(&mut self, now: Instant) {
        self.sites
            .iter_mut()
            .for_each(|kept| kept.follower.handle_connected(now));
    }

    fn handle_message(&mut self, message: &Message, now: Instant) {
        let addressed = Topic::parse(&message.topic);
        let Some((&position, topic)) =
            addressed.and_then(|(id, topic)| Some((self.positions.get(id)?, topic)))
        else {
            return;
        };
        let kept = &mut self.sites[position];
        match kept.follower.handle_message(topic, &message.payload, now) {
            Ok(()) => {}
            Err(Rejection::Store(error)) => kept.halt(&error),
            Err(Rejection::Junk(error)) => {
                kept.junk += 1;
                let (name, junk) = (&kept.site.name, kept.junk);
                debug!(
                    "site {name}: ignoring a message on {}: {error}",
                    message.topic
                );
                if junk == 10_u64.pow(junk.ilog10()) {
                    warn!(
                        "site {name}: messages ignored for lack of the gateway's signature: {junk}"
                    );
                }
            }
        }
    }

    /// One site's failure does not keep the others from their turn.
    fn work(&mut self, now: Instant) -> Result<(), Error> {
        let outcomes = self
            .sites
            .iter_mut()
            .map(|kept| kept.work(&self.witness, now));
        outcomes.fold(Ok(()), Result::and)
    }

    fn poll_request(&mut self, now: Instant) -> Result<Option<Request>, Error> {
        for _ in 0..self.sites.len() {
            if let Some(request) = self.sites[self.turn].follower.poll_request(now) {
                return Ok(Some(request));
            }
            self.turn = (self.turn + 1) % self.sites.len();
        }
        Ok(None)
    }
}
