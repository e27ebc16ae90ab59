//! Gateways and nodes as real processes on loopback.
#![cfg(unix)]

mod bindings;
mod first_site;
mod mistakes;
mod provision;
mod serial;
mod support;
