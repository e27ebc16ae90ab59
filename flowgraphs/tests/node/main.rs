//! Gateways and nodes as real processes on loopback.

mod bindings;
#[path = "../common/mod.rs"]
mod common;
mod endings;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod hat;
mod mistakes;
mod pages;
mod provision;
mod released;
mod sdr;
mod serial;
mod story;
mod support;
mod udp;
mod values;
mod witnesses;
