//! The commands that read, check and serve a ledger, through the binary.

mod access;
#[path = "../common/mod.rs"]
mod common;
mod ledger;
