//! FutureSDR blocks around the modems.
//!
//! | Block | Takes | Gives |
//! |---|---|---|
//! | [`ReceiverBlock`] | samples at any rate | the frames of one PHY, or of many channels, as messages |
//! | [`TransmitterBlock`] | payloads as messages | bursts of samples, with their [`BurstTag`]s |
//! | [`ChanneliserBlock`] | a wide stream | a stream for each channel |
//! | [`MergerBlock`] | the reports of receivers that share a stream, a core each | those of one receiver |
//! | [`FeedSource`] | samples from other code | a stream, with its [`Break`]s |
//!
//! The PHY is the `Config` that a block is made for: that of [`lora`](crate::lora),
//! [`ble`](crate::ble), [`oqpsk`](crate::oqpsk), [`sun_oqpsk`](crate::sun_oqpsk) or
//! [`sun_fsk`](crate::sun_fsk).
//!
//! ```
//! use futuresdr::blocks::MessageSink;
//! use futuresdr::prelude::*;
//! use tiot_blocks::flow::{self, ReceiverBlock, TransmitterBlock};
//! use tiot_blocks::oqpsk;
//!
//! let mut transmitter = TransmitterBlock::for_modem(oqpsk::Config, 4e6)?;
//! transmitter.send(b"hello")?;
//! transmitter.close();
//! let (receiver, sink) = (ReceiverBlock::for_modem(oqpsk::Config, 4e6)?, MessageSink::new());
//!
//! let mut graph = Flowgraph::new();
//! connect!(graph, transmitter > receiver; receiver.frames | sink);
//! let graph = flow::runtime(1).run(graph)?;
//! assert_eq!(sink.with(&graph, MessageSink::received)?, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod channeliser;
mod feed;
mod message;
mod receiver;
mod shares;
mod stream;
mod transmitter;

use futuresdr::runtime::Runtime;
use futuresdr::runtime::scheduler::SmolScheduler;

pub use channeliser::ChanneliserBlock;
pub use feed::{Feed, FeedSource};
pub use message::{Heard, Report};
pub use receiver::ReceiverBlock;
pub use shares::MergerBlock;
pub use stream::{Break, BurstTag, output};
pub use transmitter::TransmitterBlock;

/// A runtime with this many threads, and without FutureSDR's control port, which would
/// otherwise listen on a TCP socket.
///
/// One thread takes the least CPU time. Samples then stay in one core's cache, and no thread meets
/// the spin lock under which FutureSDR's buffers wake their readers.
pub fn runtime(threads: usize) -> Runtime<SmolScheduler> {
    futuresdr::runtime::config::set("ctrlport_enable", false);
    // In a program without a logger, FutureSDR installs one that writes to standard output.
    futuresdr::runtime::config::set("log_level", "warn");
    Runtime::with_scheduler(SmolScheduler::new(threads, false))
}
