//! What receivers say on their message ports.

use std::collections::HashMap;

use futuresdr::runtime::Pmt;

use crate::{Crc, Frame, Received};

/// A frame as a message, with all that is known of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Heard {
    /// The PHY's name, such as `lora`.
    pub phy: &'static str,
    /// The index of its channel among the receiver's tunings.
    pub channel: usize,
    /// How far that channel lies above the stream's centre, in hertz.
    pub offset: f64,
    /// When the frame began, in seconds from the start of the stream.
    pub time: f64,
    /// Its payload, checksum and signal.
    pub frame: Frame,
}

impl Heard {
    /// The frame that `message` carries, if it is one.
    pub fn from_pmt(message: Pmt) -> Option<Self> {
        unwrap(message)
    }

    /// As a map of plain values, for blocks that send messages out of the process.
    pub fn to_map(&self) -> Pmt {
        let frame = &self.frame;
        let crc = match frame.crc {
            Crc::Ok => "ok",
            Crc::None => "none",
            Crc::Failed => "failed",
        };
        let fixed = [
            ("phy", Pmt::String(self.phy.into())),
            ("channel", Pmt::Usize(self.channel)),
            ("offset_hz", Pmt::F64(self.offset)),
            ("time", Pmt::F64(self.time)),
            ("sample", Pmt::U64(frame.sample)),
            ("payload", Pmt::Blob(frame.payload.clone())),
            ("crc", Pmt::String(crc.into())),
            ("mended", Pmt::Bool(frame.mended)),
            ("level_dbfs", Pmt::F32(frame.level_dbfs)),
            ("snr_db", Pmt::F32(frame.snr_db)),
            ("cfo_hz", Pmt::F32(frame.cfo_hz)),
        ];
        let details = (frame.details.iter()).map(|&(key, value)| (key, Pmt::Isize(value as isize)));
        let all = details
            .chain(fixed)
            .map(|(key, value)| (key.to_owned(), value));
        Pmt::MapStrPmt(HashMap::from_iter(all))
    }
}

/// What a receiver made of a stretch of its input.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The frames that ended in it, failed ones too, in no particular order.
    pub frames: Vec<Received>,
    /// The position up to which the stream has been dealt with.
    pub position: u64,
    /// No later frame starts before this position. `u64::MAX` in the last report, and only there.
    pub horizon: u64,
    /// Which of the receivers that share a stream it comes from.
    pub(super) share: usize,
}

impl Report {
    /// The report that `message` carries, if it is one.
    pub fn from_pmt(message: Pmt) -> Option<Self> {
        unwrap(message)
    }
}

fn unwrap<T: Clone + Send + Sync + 'static>(message: Pmt) -> Option<T> {
    match message {
        Pmt::Any(value) => value.take().map(|boxed| *boxed),
        _ => None,
    }
}
