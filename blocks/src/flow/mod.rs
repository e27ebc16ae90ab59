//! FutureSDR blocks around the modems.

mod feed;
mod receiver;
mod stream;
mod transmitter;

use futuresdr::runtime::Runtime;
use futuresdr::runtime::scheduler::SmolScheduler;

pub use feed::{Feed, FeedSource};
pub use receiver::{ReceiverBlock, Report};
pub use stream::{Break, output};
pub use transmitter::TransmitterBlock;

/// A runtime with this many threads, and without FutureSDR's control port, which would
/// otherwise listen on a TCP socket.
///
/// One thread takes the least CPU time, since samples then stay in one core's cache.
pub fn runtime(threads: usize) -> Runtime<SmolScheduler> {
    futuresdr::runtime::config::set("ctrlport_enable", false);
    // In a program without a logger, FutureSDR installs one that writes to standard output.
    futuresdr::runtime::config::set("log_level", "warn");
    Runtime::with_scheduler(SmolScheduler::new(threads, false))
}
