//! Where a socket is, and which pair of socket types it belongs to.

use std::fmt;
use std::num::NonZeroU16;
use std::path::PathBuf;

use crate::io::device::DeviceError;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Address {
    /// `HOST:PORT`.
    Tcp(String),
    Ipc(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pattern {
    PubSub,
    PushPull,
}

impl Address {
    /// ZeroMQ's `*` is refused: nobody could connect to it, and it would open `tx` to every host.
    pub fn parse(text: &str) -> Option<Self> {
        match text.split_once("://").filter(|_| !text.contains('*'))? {
            ("ipc", path) if !path.is_empty() => Some(Self::Ipc(path.into())),
            ("tcp", place) => {
                let (host, port) = place.rsplit_once(':')?;
                let is_valid = !host.is_empty() && port.parse::<NonZeroU16>().is_ok();
                is_valid.then(|| Self::Tcp(place.to_owned()))
            }
            _ => None,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(place) => write!(f, "tcp://{place}"),
            Self::Ipc(path) => write!(f, "ipc://{}", path.display()),
        }
    }
}

pub(super) fn failed(address: &Address, cause: impl fmt::Display) -> DeviceError {
    DeviceError::Failed(format!("{address}: {cause}"))
}
