//! What a device takes only from the holder of its own key.

use serde::Serialize;

use crate::codec::{Put, Writer};
use crate::tag::Purpose;
use crate::{
    Anchor, ChainId, CommandNumber, Counter, Era, HandlerId, Head, Key, MAX_PACKET, Nonce, Tag,
    Welcome,
};

/// What the gateway tells one device under that device's own key. The tag covers the full
/// values, of which the air carries only the low octets, or nothing.
#[derive(Clone, Copy, Debug, Serialize)]
pub enum Claim<'a> {
    /// Carry out a handler.
    Command {
        /// The ledger's era.
        era: Era,
        /// The command's number.
        number: CommandNumber,
        /// The handler.
        handler: HandlerId,
        /// The chain whose rule asks for it.
        chain: ChainId,
        /// The device's events up to this one are on the gateway's disk.
        heard: Counter,
    },
    /// The device's events are safe.
    Receipt {
        /// The ledger's era.
        era: Era,
        /// The device's events up to this one are on the gateway's disk.
        heard: Counter,
        /// The state of the ledger, for the device to remember.
        seal: Option<(Nonce, Anchor)>,
    },
    /// Take this head as the chain's, without the blocks before it.
    Adopt(Nonce, Head),
    /// The answer to the hello with this packet counter.
    Welcome(u32, &'a Welcome),
}

impl Key {
    /// The tag for a claim.
    pub fn tag(&self, claim: &Claim<'_>) -> Tag {
        self.tag_claim(claim)
    }

    #[inline(never)] // So that its buffer is on the stack only while it is needed.
    pub(crate) fn tag_claim(&self, claim: &impl Put) -> Tag {
        let mut buffer = [0; MAX_PACKET];
        let mut writer = Writer::new(&mut buffer, 0);
        claim.put(&mut writer);
        // The longest claim is a full welcome, which a test shows to fit a packet.
        self.tag_of(Purpose::Claim, &[writer.finish().unwrap_or_default()], &[])
    }

    /// Whether the tag is the one for this claim.
    pub fn vouches(&self, claim: &Claim<'_>, tag: &Tag) -> bool {
        self.tag(claim).begins_with(&tag.0)
    }
}
