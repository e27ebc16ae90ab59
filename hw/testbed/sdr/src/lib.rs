//! Virtual SoapySDR devices, and the air between them and a site's simulated nodes, at the wall
//! clock's pace.
//!
//! ```text
//! tiot ─ seify ─ libSoapySDR ─ module.cpp ═ Unix socket ═ Air ─ modems ─ tiot_node::Node
//! ```
//!
//! Samples that a device transmits are demodulated for the nodes, and reach every device that is
//! tuned to them, itself included. The nodes' frames are modulated with a crystal error, in noise.
//! Nodes live on the air's clock, so they keep their slots even when the air falls behind.
#![cfg(unix)]

mod device;
mod module;
mod nodes;
mod transmitter;
mod wire;
mod world;

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{io, ops};

use tiot_blocks::Modem;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::{RadioId, Site, SiteRadio};
use tiot_protocol::Instant;

pub use device::{Fault, Tally};
pub use module::Module;
pub use wire::Tuned;
pub use world::World;

type Call = Box<dyn FnOnce(&mut World) + Send>;

/// What an [`Air`] is made of.
pub struct Setup<'a> {
    /// Its radios are the air's channels, and each of its devices is simulated.
    pub site: Site,
    /// The site's secret.
    pub keys: Keys,
    /// The modem of a radio.
    pub modem: fn(&SiteRadio) -> Arc<dyn Modem>,
    /// An empty folder for the sockets, which the module is given as `air=`.
    pub folder: &'a Path,
    /// The serial numbers of the SDRs.
    pub serials: &'a [&'a str],
    /// How often the SDRs get their samples.
    pub tick: Duration,
    /// Decides noise, crystal errors and backoffs.
    pub seed: u64,
}

/// A frame that was on the air.
#[derive(Clone, Debug)]
pub struct AirFrame {
    /// Its channel.
    pub radio: RadioId,
    /// Who sent it, and why.
    pub origin: Origin,
    /// From its first sample to its last.
    pub time: ops::Range<Instant>,
    /// Its octets, without the checksum.
    pub octets: Vec<u8>,
}

/// Where a frame came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// An SDR.
    Sdr,
    /// A node, in a slot that it was granted.
    Slot,
    /// A node, of its own accord.
    Contention,
}

/// Runs a [`World`] on a thread until it is dropped.
pub struct Air(Option<(mpsc::Sender<Call>, JoinHandle<()>)>);

impl Air {
    /// Plugs the SDRs in, and switches the nodes on.
    pub fn start(setup: Setup<'_>) -> io::Result<Self> {
        let (tick, mut world) = (setup.tick, World::new(setup)?);
        let (calls, queue) = mpsc::channel::<Call>();
        let run = move || {
            loop {
                world.advance(tick);
                match queue.recv_timeout(world.until_next(tick)) {
                    Ok(call) => call(&mut world),
                    Err(mpsc::RecvTimeoutError::Timeout) => {}
                    Err(mpsc::RecvTimeoutError::Disconnected) => return,
                }
            }
        };
        let thread = thread::Builder::new().name("air".into()).spawn(run)?;
        Ok(Self(Some((calls, thread))))
    }

    /// Runs `call` between two ticks.
    ///
    /// # Panics
    ///
    /// If the air's thread has.
    pub fn with<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut World) -> T + Send + 'static,
    ) -> T {
        let (reply, result) = mpsc::channel();
        if let Some((calls, _)) = &self.0 {
            let _ = calls.send(Box::new(move |world| drop(reply.send(call(world)))));
        }
        result.recv().expect("the air has stopped")
    }
}

impl Drop for Air {
    fn drop(&mut self) {
        if let Some((calls, thread)) = self.0.take() {
            drop(calls);
            let _ = thread.join();
        }
    }
}
