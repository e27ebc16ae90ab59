//! A seeded discrete-event simulator that runs tiot's production gateway and node code on
//! simulated air, with faults, and checks the protocol's promises against what really happened.
//!
//! ```
//! use tiot_protocol::Span;
//! use tiot_testbed::{Faults, PaperScenario, World};
//!
//! let site = PaperScenario { chains: 2, ..PaperScenario::default() }.site(1);
//! let mut world = World::builder(&site, 1).build()?;
//! let report = world.simulate(Span::secs(20), &Faults { loss: 0.1, ..Faults::default() })?;
//! assert!(report.fired > 0 && report.violations.is_empty());
//! # Ok::<(), tiot_testbed::Error>(())
//! ```

mod air;
mod attacker;
mod check;
mod device;
mod disk;
mod eavesdrop;
mod error;
mod faults;
mod instructions;
mod random;
mod report;
mod scenario;
mod trace;
mod truth;
mod workload;
mod world;

pub use air::{AirFrame, Medium, Reception, Station};
pub use check::{Property, Violation};
pub use device::liar::Lie;
pub use disk::{Disk, MemoryDisk, ScratchDisk, Stored};
pub use error::{Error, Failure};
pub use faults::{Faults, Happening, Sabotage};
pub use report::{Energy, RadioUse, Report, Tally};
pub use scenario::{PaperScenario, random_site};
pub use trace::TraceLine;
pub use truth::measure::Spread;
pub use world::{Builder, World};
