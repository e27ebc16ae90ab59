//! A node on Linux: [`tiot_node::Device`] with a file for its flash, one of three radios, and
//! handlers that are bound to GPIO lines, programs, or standard input and output.
//!
//! ```text
//! inputs ── events ──►┌────────┐◄─ frames ─► radio
//! outputs ◄─ commands │ driver │
//!         ─── done ──►└────────┘── state ──► file
//! ```
//!
//! Each input and the outputs have threads of their own, so a slow program never costs a vote.

mod driver;
mod inputs;
mod member;
mod outputs;
mod program;
mod radios;
mod status;
mod terminal;

use std::path::Path;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{fs, io, thread};

use anyhow::Context;
use tiot_gateway::live::Clock;
use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::nodes::Via;
use tiot_node::{Action, Channel};
use tiot_node_linux::FileFlash;
use tiot_protocol::HandlerId;

pub use member::Member;

use crate::sdr::rules::Regulator;
use driver::Driver;

/// Why a node ended before it was asked to.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It cannot start as it is set up, or was given lines that name no handler.
    #[error(transparent)]
    Input(anyhow::Error),
    /// It cannot go on.
    #[error(transparent)]
    Run(anyhow::Error),
}

/// A node that is about to run, on the thread that made it.
pub struct Runner {
    mailbox: Mailbox,
    mail: Receiver<Mail>,
}

/// Reaches a node from other threads.
#[derive(Clone)]
pub struct Mailbox {
    sender: Sender<Mail>,
    thread: thread::Thread,
}

/// No thread has more than one of these under way.
enum Mail {
    /// An event. Its input waits until the sender is dropped, which is when the event is saved.
    Event(HandlerId, Sender<()>),
    /// The command that the outputs were given has been carried out, or was put off by a stop.
    Finished(Option<Action>),
    /// Standard input has ended, after so many lines that named no handler.
    InputEnded(u64),
    Failed(anyhow::Error),
    Stop,
}

impl Default for Runner {
    fn default() -> Self {
        let (sender, mail) = mpsc::channel();
        let thread = thread::current();
        Self {
            mailbox: Mailbox { sender, thread },
            mail,
        }
    }
}

impl Runner {
    /// The way to stop it.
    pub fn mailbox(&self) -> Mailbox {
        self.mailbox.clone()
    }

    /// Runs a node whose state is in the folder `data`. With `once`, it ends when standard input
    /// has ended and the gateway has all its events.
    pub fn run(self, member: &Member, data: &Path, once: bool) -> Result<(), Error> {
        let state = member.state_file(data);
        let flash = fs::create_dir_all(data)
            .and_then(|()| FileFlash::open(&state))
            .with_context(|| format!("cannot use {}", state.display()))
            .map_err(Error::Input)?;
        let regulator = Regulator::stored(member.permission, &state.with_extension("airtime"))
            .map_err(|error| Error::Input(error.into()))?;
        let (clock, mailbox) = (Clock::start(), self.mailbox());
        let permit = || {
            let permit = regulator.permit(&member.radio);
            permit
                .with_context(|| format!("{} cannot join radio {}", member.name, member.radio.name))
        };
        let driver = Driver {
            runner: self,
            member,
            state: &state,
            clock,
            once,
        };
        match &member.node.via {
            Via::Udp(_) => {
                let radio = member
                    .gateway()
                    .and_then(|gateway| radios::Udp::open(gateway, clock, mailbox));
                driver.run(radio.map_err(Error::Input)?, flash)
            }
            Via::Sx1276(wiring) => {
                let chip = &member.node.gpio_chip;
                let radio =
                    permit().and_then(|permit| radios::hat(wiring, chip, permit, clock, mailbox));
                driver.run(radio.map_err(Error::Input)?, flash)
            }
            Via::Sdr(sdr) => {
                let radio = permit().and_then(|permit| {
                    radios::Sdr::open(sdr, &member.radio, permit, clock, mailbox)
                });
                driver.run(radio.map_err(Error::Input)?, flash)
            }
        }
    }
}

impl Mailbox {
    /// Ends the node, once the command that is being carried out is done.
    pub fn stop(&self) {
        self.send(Mail::Stop);
    }

    /// False if the node has ended.
    fn send(&self, mail: Mail) -> bool {
        let sent = self.sender.send(mail).is_ok();
        self.wake();
        sent
    }

    /// Waits until the node has saved the event. False if the node has ended.
    fn report(&self, handler: HandlerId) -> bool {
        let (receipt, saved) = mpsc::channel();
        self.send(Mail::Event(handler, receipt)) && saved.recv().is_err()
    }

    fn wake(&self) {
        self.thread.unpark();
    }

    /// Runs `work` on a thread of its own. If it fails, so does the node.
    fn spawn(
        &self,
        name: &str,
        work: impl FnOnce(&Self) -> anyhow::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let mailbox = self.clone();
        let run = move || work(&mailbox).map_err(|error| mailbox.send(Mail::Failed(error)));
        thread::Builder::new()
            .name(name.into())
            .spawn(run)
            .map(drop)
    }
}

/// A site's radio as a node's radio sees it.
pub(crate) fn channel(radio: &SiteRadio) -> Channel {
    Channel {
        frequency: radio.frequency,
        phy: radio.link.phy,
        wake_interval: radio.link.wake_interval,
    }
}
