//! Live radios on SDRs.
//!
//! From the bottom up: a [`device`] gives and takes samples, a [`Connection`] keeps it open,
//! [`SdrSource`] and [`SdrSink`] put it in a flowgraph, a [`Station`] deals in frames under the
//! region's [`rules`], and [`start`] joins a site's stations to its gateway.

mod composer;
mod connection;
pub mod device;
mod echo;
mod gateway;
mod meter;
mod modulator;
mod plan;
mod recorder;
pub mod rules;
mod sink;
mod source;
mod station;
mod timeline;

use tiot_gateway::lock;

pub use connection::{Connection, Outlet, Progress, Shape, Switch};
pub use gateway::{Sdrs, start, warnings};
pub use meter::Meter;
pub use plan::{Misfit, Plan, Stream};
pub use sink::{SdrSink, burst_end};
pub use source::{SdrSource, Stretch, Watcher};
pub use station::{Channel, Event, Heard, Latency, Radio, Station};
pub use timeline::Timeline;
