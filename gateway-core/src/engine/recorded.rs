//! What the ledger says, as every part of the engine reads it.

use std::sync::Arc;

use tiot_protocol::{ChainId, CommandNumber, DeviceId};

use crate::history::{EntryRef, OpenCommand, State};
use crate::site::{Handler, RuleIndex, Site};

pub(super) struct Recorded {
    /// The site in force. The state may have a newer one, which is not durable yet.
    pub site: Arc<Site>,
    pub rules: RuleIndex,
    /// Includes the batch that is being written.
    pub state: State,
    /// The last entry that is on disk. Nothing later is announced or acted on.
    pub durable: Option<EntryRef>,
}

impl Recorded {
    /// A command whose triggers are durable and whose action is not registered.
    pub fn open_command(&self, device: DeviceId, number: CommandNumber) -> Option<&OpenCommand> {
        let mut open = self.state.open_commands(device);
        let (_, command) = open.find(|(other, _)| *other == number)?;
        let is_durable = self.durable.is_some_and(|last| command.entry <= last.index);
        is_durable.then_some(command)
    }

    /// The newest open command whose number has this low octet.
    pub fn newest_command(
        &self,
        device: DeviceId,
        low: u8,
    ) -> Option<(CommandNumber, &OpenCommand)> {
        let mut open = self.state.open_commands(device);
        open.rfind(|(number, _)| number.low() == low)
    }

    /// Whether a command was issued, and is no longer open.
    pub fn is_closed(&self, device: DeviceId, number: CommandNumber) -> bool {
        let mut open = self.state.open_commands(device);
        number <= self.state.last_command(device) && open.all(|open| open.0 != number)
    }

    /// Whether the site lets `chain` register an event of this handler.
    pub fn can_register(&self, chain: ChainId, handler: Handler, commanded: bool) -> bool {
        let own = self.site.home(handler) == Some(chain);
        self.site.chain(chain).is_some_and(|chain| {
            chain.is_live() && (commanded || own || chain.handlers().any(|other| other == handler))
        })
    }
}
