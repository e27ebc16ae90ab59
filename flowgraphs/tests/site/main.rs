//! The commands that run a site, as a user calls them.

#[path = "../common/mod.rs"]
mod common;
mod demo;
mod modems;
mod replay;
mod setup;
mod simulate;

use common::{causes, command, json_lines, tiot};
