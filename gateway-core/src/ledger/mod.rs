//! The ledger on disk, and the evidence that it has not been edited.
//!
//! One [`Store`] writes a data folder. Any number of [`Reader`]s, in any process, take [`View`]s
//! of what is durable and signed. docs/ledger.md gives the formats.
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

mod audit;
mod author;
mod checkpoint;
mod cosignature;
mod database;
mod error;
mod folder;
mod fork;
mod index;
mod lookup;
mod outline;
#[cfg(all(test, unix))]
mod power_cuts;
mod proof;
mod reader;
mod replica;
mod seal;
pub(crate) mod side_file;
#[cfg_attr(not(unix), path = "no_socket.rs")]
mod socket;
mod store;
mod table;
mod tiles;
mod transfer;
mod tree;
mod update;
mod verify;
mod view;
mod writer;

pub use author::Author;
pub use checkpoint::{Checkpoint, VerifierKey};
pub use cosignature::{Witness, WitnessKey};
pub use error::Error;
pub use fork::Fork;
pub use lookup::{Found, Lookup};
pub(crate) use outline::Outline;
pub use proof::{Proven, verify_proof};
pub use reader::Reader;
pub use replica::Replica;
pub use store::Store;
pub use tiles::{Export, Files, Tile};
pub use transfer::{export, import};
pub use update::Update;
pub use verify::{Report, Trust, verify};
pub use view::View;
