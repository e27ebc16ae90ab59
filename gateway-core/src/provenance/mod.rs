//! Why an event happened, what came of it, and how two events are ordered.
//!
//! ```
//! use tiot_gateway::keys::Keys;
//! use tiot_gateway::ledger::{Author, Store};
//! use tiot_gateway::provenance::{self, Format};
//!
//! let folder = tempfile::tempdir()?;
//! let mut store = Store::open(folder.path(), &Keys::new([7; 32]))?;
//! let mut author = Author::example();
//! author.fire("smoke-detector:smoke");
//! author.settle();
//! store.commit(&author.take())?;
//!
//! let graph = provenance::why(&*store.reader().view()?, &["sprinkler:on"])?;
//! assert_eq!(graph.roots, ["smoke-detector:smoke:1"]);
//! println!("{}", graph.render(Format::Text));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod event;
mod format;
mod graph;
mod listing;
mod order;
mod picture;
mod prov;
mod story;
mod text;

pub use event::Event;
pub use format::Format;
pub use graph::{Graph, MAX_GRAPH, effects, why};
pub use listing::{Filter, Page, list};
pub use order::{Ordering, Relation, order};
pub use story::{
    Command, CommandFilter, Commands, Line, Log, Reason, Replayer, WhyNot, log, reading_at,
    readings,
};
pub use text::printable;
