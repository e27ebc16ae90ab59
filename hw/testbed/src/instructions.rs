//! A Cortex-M3's instructions for each piece of a node's work, as counted under QEMU.
//! `scripts/firmware` checks them, and with `--update` writes them here.

/// Decoding an octet of one of the gateway's packets.
pub const OCTET: u64 = 157;
/// Checking the group's tag, or one of the node's own.
pub const TAG: u64 = 13000;
/// Judging a ballot in one of its chains.
pub const BALLOT: u64 = 7528;
/// And each event's puzzle, unless the ballot is a repeat.
pub const BALLOTED_EVENT: u64 = 7032;
/// Linking a block of one event, and keeping that in a full cut.
pub const BLOCK: u64 = 9450;
/// Composing and tagging a packet.
pub const ANSWER: u64 = 14320;
/// Making a proposal.
pub const PROPOSAL: u64 = 4312;
/// And each event's puzzle.
pub const PROPOSED_EVENT: u64 = 5888;
/// Taking an event, and writing the record that holds it.
pub const SAVE: u64 = 3480;
