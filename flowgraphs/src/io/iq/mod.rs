//! IQ recordings: raw samples, and the containers and codecs that they come in.

mod annotations;
mod codec;
mod contents;
mod datatype;
mod error;
mod file_name;
mod formats;
mod open;
mod origin;
mod recording;
mod segment;
mod sigmf_writer;
mod sink;
mod source;

pub use annotations::{Annotation, Annotator};
pub use contents::Overrides;
pub use datatype::Datatype;
pub use error::{IqError, Problem};
pub use formats::wav;
pub use recording::Recording;
pub use segment::Segment;
pub use sigmf_writer::SigmfWriter;
pub use sink::{FileSink, Layout};
pub use source::Playback;
