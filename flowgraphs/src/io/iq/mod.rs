//! IQ recordings: raw samples, and the containers and codecs that they come in.

mod codec;
mod contents;
mod datatype;
mod error;
mod file_name;
mod formats;
mod open;
mod origin;
mod recording;
mod sigmf_writer;
mod sink;
mod source;

pub use contents::Overrides;
pub use datatype::Datatype;
pub use error::{IqError, Problem};
pub use formats::wav;
pub use recording::{Recording, Segment};
pub use sigmf_writer::SigmfWriter;
pub use sink::{FileSink, Layout};
pub use source::FileSource;
