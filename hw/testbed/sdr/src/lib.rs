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

mod channel;
mod device;
mod module;
mod nodes;
mod setup;
mod tally;
mod transmitter;
mod wire;
mod world;

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

pub use channel::{AirFrame, Origin};
pub use device::Fault;
pub use module::Module;
pub use setup::Setup;
pub use tally::Tally;
pub use wire::Tuned;
pub use world::World;

type Call = Box<dyn FnOnce(&mut World) + Send>;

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
