//! The paths of released items that have moved or been superseded. Other modules only re-export
//! from here.

#[cfg(feature = "mqtt")]
pub mod mqtt;

pub mod site {
    pub use crate::config::{SiteFile, http, links, mqtt, nodes, sdr};
}

#[cfg(feature = "http")]
pub mod http {
    pub use crate::config::http::{DEFAULT_ADDRESS, HostName, Limits};
}

impl crate::ledger::Author {
    /// The same as [`Self::finish_block`].
    pub fn seal(&mut self) {
        self.finish_block();
    }
}

pub mod history {
    use tiot_protocol::{CommandNumber, DeviceId};

    pub use crate::history::OpenCommand as Order;

    impl crate::history::State {
        /// The same as [`Self::open_commands`].
        pub fn orders(
            &self,
            device: DeviceId,
        ) -> impl DoubleEndedIterator<Item = (CommandNumber, &Order)> {
            self.open_commands(device)
        }
    }
}

pub mod live {
    pub use crate::live::Endpoint as Desk;
}
