//! Without Unix sockets, other processes read a running gateway's ledger over HTTP only.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use super::view::Published;
use crate::ledger::Error;

pub const NEWEST: &[u8] = b"";

pub(crate) enum Server {}

pub(crate) enum Client {}

impl Server {
    pub fn start(_: &Path, _: Arc<Published>) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }
}

impl Client {
    pub fn connect(_: &Path) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn get(&self, _: &[u8]) -> Result<Vec<u8>, Error> {
        match *self {}
    }
}
