//! The FutureSDR flowgraphs, a file each, and the site's [`radios`] that run on them.

pub mod radios;
pub mod replay;
