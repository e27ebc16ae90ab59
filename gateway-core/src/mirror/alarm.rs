//! Alarms, and the file in which a mirror or a gateway keeps one.

use std::path::Path;

use crate::ledger::side_file;
use crate::ledger::{Error, Fork, VerifierKey};

/// In a ledger's data folder: the proof of a fork, or another alarm's reason.
pub const ALARM: &str = "alarm";

/// Why a ledger is not to be relied on, or followed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Alarm {
    Fork(Box<Fork>),
    /// Any other reason, in words.
    Other(String),
}

/// The alarm that is kept in the data folder of the ledger that `key` signs, in words.
pub fn recorded_alarm(data: &Path, key: &VerifierKey) -> Result<Option<String>, Error> {
    Ok(Alarm::read(data, key)?.as_ref().map(Alarm::message))
}

impl Alarm {
    pub fn read(data: &Path, key: &VerifierKey) -> Result<Option<Self>, Error> {
        let parse = |text: String| match Fork::check(&text, key) {
            Ok(fork) => Self::Fork(Box::new(fork)),
            Err(_) => Self::Other(text.lines().next().unwrap_or_default().to_owned()),
        };
        Ok(side_file::read(data, ALARM)?.map(parse))
    }

    pub fn write(&self, data: &Path) -> Result<(), Error> {
        let text = match self {
            Self::Fork(fork) => fork.to_string(),
            Self::Other(reason) => format!("{reason}\n"),
        };
        side_file::write(data, ALARM, &text)
    }

    pub fn message(&self) -> String {
        match self {
            Self::Fork(fork) => fork.finding(),
            Self::Other(reason) => reason.clone(),
        }
    }
}
