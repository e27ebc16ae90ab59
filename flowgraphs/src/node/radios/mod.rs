//! The three radios of a Linux node.

mod inbox;
mod sdr;
mod udp;

use std::path::Path;

use anyhow::Context;
use embedded_hal::digital::OutputPin;
use tiot_gateway::live::Clock;
use tiot_gateway::site::nodes;
use tiot_node::Radio;
use tiot_node_linux::Sleep;
use tiot_node_linux::pins::{self, Edges, Pin};
use tiot_node_linux::sx1276::{self, Bus, Dio0, Sx1276};

pub(super) use sdr::Sdr;
pub(super) use udp::Udp;

use super::mailbox::Mailbox;
use crate::io::links::Allowance;
use crate::io::sdr::rules::Permit;

/// An SX1276 on spidev and GPIO lines.
pub(super) fn hat(
    wiring: &nodes::Sx1276,
    chip: &Path,
    permit: Permit,
    clock: Clock,
    mailbox: Mailbox,
) -> anyhow::Result<impl Radio<Error = sx1276::Error> + use<>> {
    let spi = pins::open_spi(&wiring.spi).context("the SX1276 needs SPI to be switched on")?;
    let mut select = wiring
        .select
        .map(|line| Pin::open(chip, line))
        .transpose()?;
    select.as_mut().map(Pin::set_high).transpose()?;
    let bus = Bus {
        spi,
        select,
        reset: Pin::open(chip, wiring.reset)?,
        delay: Sleep,
    };
    let (edges, dio0) = (Edges::open(chip, wiring.dio0, None)?, Dio0::default());
    let noted = dio0.clone();
    mailbox.spawn("dio0", move |mailbox| {
        for edge in edges {
            if edge?.rising {
                noted.rose(clock.now());
                mailbox.wake();
            }
        }
        Ok(())
    })?;
    let mut allowance = Allowance::new(permit);
    let permit = move |airtime| allowance.take(airtime);
    Ok(Sx1276::new(
        bus,
        dio0,
        move || clock.now(),
        wiring.power_dbm,
        permit,
    ))
}
