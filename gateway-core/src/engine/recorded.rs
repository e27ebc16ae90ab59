//! What the ledger says, as every part of the engine reads it.

use tiot_protocol::{ChainId, CommandNumber, DeviceId};

use crate::history::{EntryRef, OpenCommand, State};
use crate::site::{Definition, Handler, RuleIndex};

pub(super) struct Recorded {
    /// The site in force. The state may have a newer one, which is not durable yet.
    pub site: Definition,
    pub rules: RuleIndex,
    /// Includes the batch that is being written.
    pub state: State,
    /// The last entry that is on disk. Nothing later is announced or acted on.
    pub durable: Option<EntryRef>,
}

impl Recorded {
    /// A command whose triggers are durable, and whose action can still be registered. It is open,
    /// or has ended after its device may have taken it.
    pub fn command(&self, device: DeviceId, number: CommandNumber) -> Option<&OpenCommand> {
        let command = self.state.command(device, number)?;
        let is_durable = self.durable.is_some_and(|last| command.entry <= last.index);
        is_durable.then_some(command)
    }

    /// The newest open or ended command up to `last` whose number has this low octet.
    pub fn newest_command(
        &self,
        device: DeviceId,
        low: u8,
        last: CommandNumber,
    ) -> Option<(CommandNumber, &OpenCommand)> {
        let all = self
            .state
            .open_commands(device)
            .chain(self.state.ended_commands(device));
        all.filter(|it| it.0.low() == low && it.0 <= last)
            .max_by_key(|it| it.0)
    }

    /// Whether a command was issued, and its action can no longer be registered as such.
    pub fn is_closed(&self, device: DeviceId, number: CommandNumber) -> bool {
        number <= self.state.last_command(device) && self.state.command(device, number).is_none()
    }

    /// Whether the site lets `chain` register an event of this handler.
    pub fn can_register(&self, chain: ChainId, handler: Handler, commanded: bool) -> bool {
        let own = self.site.home(handler) == Some(chain);
        self.site.chain(chain).is_some_and(|chain| {
            chain.is_live() && (commanded || own || chain.handlers().any(|other| other == handler))
        })
    }
}
