//! The FutureSDR flowgraphs, a file each, and the site's [`radios`] that run on them.
//!
//! In their diagrams `─►` is a stream of samples, and `┄►` carries messages.
//!
//! FutureSDR starts blocks in the order in which they were added, and a block that has not started
//! loses what it is sent, even the end of its input. So a graph on several threads adds its source last.

pub mod decode;
pub mod encode;
mod gateway;
pub mod radios;
pub mod replay;
pub mod scan;
mod sink;
mod source;

pub use source::Source;
