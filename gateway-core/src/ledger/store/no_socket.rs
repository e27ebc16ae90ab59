//! Without Unix sockets, other processes read a running gateway's ledger over HTTP only.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use super::database::Database;
use super::table::{Key, Table};
use crate::ledger::Error;

pub(crate) enum Server {}

pub(crate) enum Client {}

impl Server {
    pub fn start(_: &Path, _: &Arc<Database>) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }
}

impl Client {
    pub fn connect(_: &Path) -> io::Result<Self> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn is_connected(&self) -> bool {
        match *self {}
    }
}

impl Table for Client {
    fn get(&self, _: Key) -> Result<Option<sled::IVec>, Error> {
        match *self {}
    }
}
