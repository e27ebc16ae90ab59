//! IQ recordings: raw files, SigMF and WAV.

mod contents;
mod datatype;
mod error;
mod file_name;
mod open;
mod recording;
mod sigmf;
mod sigmf_writer;
mod sink;
mod source;
pub mod wav;

pub use contents::Overrides;
pub use datatype::Datatype;
pub use error::{IqError, Problem};
pub use recording::{Recording, Segment};
pub use sigmf_writer::SigmfWriter;
pub use sink::{FileSink, Layout};
pub use source::FileSource;
