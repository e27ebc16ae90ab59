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
mod energy;
mod faults;
mod instructions;
mod liar;
mod measure;
mod oracle;
mod report;
mod scenario;
mod trace;
mod truth;
mod workload;
mod world;

pub use air::{AirFrame, Medium, Reception, Station};
pub use check::{Property, Violation};
pub use disk::{Disk, MemoryDisk, ScratchDisk, Stored};
pub use faults::{Faults, Happening, Sabotage};
pub use liar::Lie;
pub use measure::Spread;
pub use report::{Energy, RadioUse, Report, Tally};
pub use scenario::{PaperScenario, random_site};
pub use trace::TraceLine;
pub use world::{Builder, World};

/// What goes wrong in a [`Disk`] or a [`Medium`].
pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Why a simulation cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The site is invalid.
    #[error(transparent)]
    Site(#[from] tiot_gateway::site::SiteError),
    /// The running gateway refused a new site.
    #[error(transparent)]
    Change(#[from] tiot_gateway::engine::ChangeError),
    /// The gateway built an invalid entry.
    #[error("the gateway built an invalid block")]
    Gateway(#[from] tiot_gateway::history::Violation),
    /// A happening names something that the site lacks.
    #[error("the site has no {0:?}")]
    Unknown(String),
    /// So many devices could not join in the time allowed.
    #[error("{0} devices could not join; their channels are too crowded")]
    Join(usize),
    /// The disk or the medium failed.
    #[error(transparent)]
    Outside(#[from] Failure),
}

type Rng = rand_chacha::ChaCha8Rng;
