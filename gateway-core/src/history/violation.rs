//! The ways in which an entry can be invalid.

use super::entry::MAX_LEAF;

/// Why an entry cannot follow the ones before it. Chains and events are given by name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// Its octets are not an entry.
    #[error("it is malformed")]
    Malformed,
    /// It does not fit a tile.
    #[error("it is longer than {MAX_LEAF} octets")]
    TooLong,
    /// It is in another format.
    #[error("it has format version {0}, and this program reads versions 1 and 2")]
    Version(u8),
    /// It cannot be understood without an extension that this version does not know.
    #[error("it has extension {0}, which this program does not know; use a newer tiot")]
    Extension(u32),
    /// The gateway has not started, and writes nothing, for this reason.
    #[error("{0}")]
    Journal(String),
    /// Its hash of the entry before is wrong.
    #[error("it does not follow the block before it")]
    Previous,
    /// It comes before a whole site has been recorded, or names another version of it.
    #[error("it does not name the version of the site that is in force")]
    SiteVersion,
    /// The site that it records is inconsistent in this way.
    #[error("the site that it records {0}")]
    Site(&'static str),
    /// Its events are numbered wrongly.
    #[error("its events do not continue the ledger's numbering")]
    Numbering,
    /// It has no sections or too many, or they are out of order, empty or too large.
    #[error("its sections are empty, too large or out of order")]
    Shape,
    /// The site has no such chain.
    #[error("chain {0} is not in the site")]
    Chain(String),
    /// A section's parent is not the chain's last block.
    #[error("chain {0}: the parent is not the chain's last block")]
    Parent(String),
    /// A section's link is not the hash of its events.
    #[error("chain {0}: the height or link does not match the events")]
    Link(String),
    /// A vote is repeated, or not from one of the chain's miners.
    #[error("chain {0}: a vote is repeated or not from a miner")]
    Voter(String),
    /// A section has too few votes.
    #[error("chain {chain}: {votes} votes, but {needed} are needed")]
    Quorum {
        /// The chain.
        chain: String,
        /// The votes that it has.
        votes: usize,
        /// The votes that it needs.
        needed: usize,
    },
    /// An event's puzzle is not solved.
    #[error("event {0}: the puzzle solution is wrong")]
    Puzzle(String),
    /// The site does not allow the event, or not in this chain.
    #[error("event {0}: the site does not allow it in this chain")]
    Handler(String),
    /// The event, or a later one of its device, is already registered.
    #[error("event {0}: it repeats or precedes an event of its device that is already registered")]
    Counter(String),
    /// The event stands before one that happened before it.
    #[error("event {0}: it stands before an event that happened before it")]
    Order(String),
    /// The event's unit, rule or conditions are not those that follow from the site.
    #[error(
        "event {0}: its unit, its rule or the events that this consulted are not the true ones"
    )]
    Detail(String),
    /// It has an extension that does not go with it.
    #[error("it has terms, details or a note that cannot stand there")]
    Addition,
    /// It has extensions, which [`Batch`](super::Batch) cannot hold.
    #[error("it needs format 2; take it with poll_commit")]
    Extended,
    /// No rule commanded the event for the causes that it gives.
    #[error("event {0}: no rule commanded it for the causes that it gives")]
    Cause(String),
}
