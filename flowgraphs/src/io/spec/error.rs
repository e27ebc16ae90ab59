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
    /// `freq` is given for a stream whose centre is not known.
    #[error("freq= needs the centre frequency of the stream; pass --center, or use offset=")]
    NoCenter,
}
