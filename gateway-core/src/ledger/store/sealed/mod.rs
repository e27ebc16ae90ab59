//! The sealed past: files that are written whole, with checksums and parity, and never changed.
//!
//! ```text
//! leaves ─► tail ─ at 1 MiB ─► segment ─► pages ─► sealed/00000007
//!             └──────────────► manifest ─► pages ─► sealed/manifest
//! ```

pub mod files;
pub mod manifest;
pub mod outline;
mod pages;
pub mod segment;
pub mod tail;
