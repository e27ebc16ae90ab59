//! Opens a node's state and its radio, and runs it.

use std::fs;
use std::path::Path;
use std::sync::mpsc::Receiver;

use anyhow::Context;
use tiot_gateway::live::Clock;
use tiot_gateway::site::nodes::Via;
use tiot_node_linux::FileFlash;

use super::driver::{Driver, Error};
use super::mailbox::{Mail, Mailbox};
use super::member::Member;
use super::radios;
use crate::io::sdr::rules::Regulator;

/// A node that is about to run, on the thread that made it.
pub struct Runner {
    mailbox: Mailbox,
    mail: Receiver<Mail>,
}

impl Default for Runner {
    fn default() -> Self {
        let (mailbox, mail) = Mailbox::new();
        Self { mailbox, mail }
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
            mailbox: self.mailbox,
            mail: self.mail,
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
