//! SDRs in flowgraphs. A driver opens a device, a [`Connection`] keeps it open, and [`SdrSource`]
//! and [`SdrSink`] carry its samples.

pub(crate) mod composer;
mod connection;
pub(crate) mod drivers;
mod meter;
pub(crate) mod modulator;
pub(crate) mod recorder;
pub mod rules;
mod sink;
mod source;
mod timeline;

pub use connection::{Connection, Outlet, Progress, Shape, Switch};
pub use drivers::probe;
pub use meter::Meter;
pub use sink::SdrSink;
pub use source::{SdrSource, Stretch, Watcher};
pub use timeline::Timeline;
