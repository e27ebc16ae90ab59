//! Streaming modems for LoRa, BLE and IEEE 802.15.4, which need no runtime.
//!
//! The `Config` of [`lora`], [`ble`], [`oqpsk`], [`sun_oqpsk`] or [`sun_fsk`] is a [`Modem`]. It
//! turns a payload into a [`Waveform`], which can be sampled at any rate. A [`Receiver`] finds the
//! frames of any number of modems in one stream. [`air`] simulates what lies between, [`survey`] finds
//! bursts of any kind, and with the feature `futuresdr` the module `flow` has FutureSDR blocks.
//!
//! A `Config` may gain settings, so make one from its default, as here:
//!
//! ```
//! use tiot_blocks::air::{Air, Burst, Noise};
//! use tiot_blocks::{Crc, Modem, Receiver, Tuning, lora};
//!
//! let modem = lora::Config { sf: Some(7), bandwidth: 125e3, ..Default::default() };
//! let (rate, offset) = (1e6, 200e3);
//!
//! // The noise is twice as strong as the frame.
//! let mut air = Air::new(rate, Noise::new(1, 2.0));
//! air.send(Burst { carrier: offset, ..Burst::new(modem.waveform(b"hello")?, 0.01) });
//!
//! let mut receiver = Receiver::new(rate, &[Tuning::new(modem, offset)])?;
//! let mut heard = Vec::new();
//! receiver.push(&air.take(50_000), &mut heard);
//! receiver.finish(&mut heard);
//! assert_eq!((&heard[0].frame.payload[..], heard[0].frame.crc), (&b"hello"[..], Crc::Ok));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod air;
pub mod ble;
pub mod dsp;
#[cfg(feature = "futuresdr")]
pub mod flow;
mod frame;
mod gfsk;
mod ghosts;
mod inverted;
pub mod lora;
mod modem;
pub mod oqpsk;
mod receiver;
mod sorter;
pub mod sun_fsk;
pub mod sun_oqpsk;
pub mod survey;
mod tuning;
mod viterbi;

pub use frame::{Crc, Fcs, Frame, Rejection, Rejections};
pub use inverted::Inverted;
pub use modem::{Channel, ConfigError, Demodulator, Modem, PayloadError, Waveform};
pub use num_complex::Complex32;
pub use receiver::{Received, Receiver};
pub use sorter::Sorter;
pub use tuning::{Tuning, TuningError};
