//! Gateways and nodes as real processes on loopback.
#![cfg(unix)]

mod bindings;
mod first_site;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod hat;
mod mistakes;
mod provision;
mod sdr;
mod serial;
mod support;
mod witnesses;
