//! What a driver needs that runs a world for good, at a pace of its own.

use tiot_gateway::engine::{Gateway, Notice};
use tiot_gateway::live::Endpoint;
use tiot_gateway::site::RadioId;
use tiot_protocol::Instant;

use super::World;
use crate::Error;
use crate::check::Audit;

impl World {
    /// When something happens next, if anything does.
    pub fn next_step(&self) -> Option<Instant> {
        self.agenda.next(self.now)
    }

    /// Lets `call` act on the gateway, if that has power. The checkers learn nothing of it.
    pub fn with_gateway<T>(
        &mut self,
        call: impl FnOnce(&mut Gateway, Instant) -> T,
    ) -> Result<Option<T>, Error> {
        let outcome = self.host.gateway().map(|it| call(it, self.now));
        self.run_gateway()?;
        Ok(outcome)
    }

    /// Has the gateway serve other threads through `endpoint`, until it next loses power. It looks
    /// for their calls whenever it runs, as in [`Self::with_gateway`].
    pub fn serve(&mut self, endpoint: Endpoint) -> Result<(), Error> {
        if let Some(driver) = &mut self.host.driver {
            driver.serve(endpoint);
        }
        self.run_gateway()
    }

    /// Brings the gateway's receivers up to now. By themselves they run only around frames.
    pub fn listen(&mut self) -> Result<(), Error> {
        (0..self.channels.len()).try_for_each(|radio| self.gateway_listens(RadioId(radio)))
    }

    /// Whether the gateway has changes that are not yet on its disk.
    pub fn is_writing(&self) -> bool {
        self.host.is_writing()
    }

    /// Gives the notices, and drops what the checkers hold, which would pile up in a world that
    /// is driven behind their backs. From then on the world can neither be checked nor [settled](Self::settle).
    pub fn forget(&mut self) -> Vec<Notice> {
        let past = std::mem::take(&mut self.truth);
        self.truth.heads = past.heads;
        self.audit = Audit::default();
        for device in self.devices.values_mut() {
            device.heard_of.clear();
        }
        self.notices.drain(..).map(|(_, notice)| notice).collect()
    }
}
