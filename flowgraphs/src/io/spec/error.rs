//! What can be wrong with a spec.

/// What is wrong with a spec.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages explain the fields")]
pub enum SpecError {
    /// The name is not that of a PHY.
    #[error("there is no PHY {name:?}; {advice}")]
    UnknownPhy { name: String, advice: String },
    /// The PHY has no such setting.
    #[error("this PHY has no key {key:?}; {advice}")]
    UnknownKey { key: String, advice: String },
    /// A setting lacks its `=`.
    #[error("{0:?} is not of the form key=value")]
    NotASetting(String),
    /// A key appears twice.
    #[error("{0} is given twice")]
    Repeated(String),
    /// A value is not of the key's kind.
    #[error("{key}={value} is not {wanted}")]
    BadValue {
        key: &'static str,
        value: String,
        wanted: String,
    },
    /// Both `offset` and `freq` are given.
    #[error("give offset= or freq=, not both")]
    PlacedTwice,
    /// A spec for many channels has `offset` or `freq`.
    #[error("channel=all and plan= place their own channels; leave out offset= and freq=")]
    PlacedBand,
    /// A spec for many channels is used where one is needed.
    #[error("channel=all and plan= stand for many channels, and only decode takes them; name one")]
    NotOneChannel,
    /// A spec for many channels is given for a stream whose centre is not known.
    #[error("{0} needs the centre frequency of the stream; pass --center")]
    BandWithoutCenter(String),
    /// A stream holds none of a spec's many channels.
    #[error("no channel of {0} lies within the stream; check --center and --rate")]
    BandOutside(String),
    /// `freq` is given for a stream whose centre is not known.
    #[error("freq= needs the centre frequency of the stream; pass --center, or use offset=")]
    NoCenter,
}
