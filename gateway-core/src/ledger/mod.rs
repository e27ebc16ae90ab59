//! The ledger on disk, and the evidence that it has not been edited.
//!
//! One [`Store`] writes a data folder. Any number of [`Reader`]s, in any process, take [`View`]s
//! of what is durable and signed. docs/ledger.md and docs/store.md give the formats.
//!
//! ```
//! use tiot_gateway::keys::Keys;
//! use tiot_gateway::ledger::{Author, Store, Trust};
//!
//! let folder = tempfile::tempdir()?;
//! let mut store = Store::open(folder.path(), &Keys::new([7; 32]))?;
//! let mut author = Author::example();
//! author.fire("smoke-detector:smoke");
//! author.settle();
//! store.commit(&author.take())?;
//!
//! let report = store.reader().view()?.verify(&Trust::default())?;
//! assert_eq!(report.events, 5);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod author;
mod error;
#[cfg(all(test, unix))]
mod power_cuts;
mod query;
mod store;
mod tlog;
mod verify;

pub use author::Author;
pub use error::Error;
pub(crate) use query::lookup::nearest;
pub use query::lookup::{Found, Lookup};
pub use store::reader::Reader;
pub use store::replica::Replica;
pub use store::scratch::remove_temporary_files;
pub(crate) use store::sealed::outline::Outline;
pub(crate) use store::side_file;
pub use store::{Store, view::View};
pub use tlog::checkpoint::{Checkpoint, VerifierKey};
pub use tlog::cosignature::{Witness, WitnessKey};
pub use tlog::fork::Fork;
pub use tlog::tiles::{Files, Tile};
pub use tlog::update::Update;
pub use verify::proof::{Proven, verify_proof};
pub use verify::repair::{Remedies, Repair, repair};
pub use verify::transfer::{Export, export, import};
pub use verify::walk::{Report, Trust, verify};
