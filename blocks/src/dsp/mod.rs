//! A mixer and a resampler, which give a [`Demodulator`](crate::Demodulator) its
//! [`Channel`](crate::Channel). A [`Receiver`](crate::Receiver) has its own.
//!
//! Both stream, and give the same bits however their input is cut into calls. The hot
//! loops pick AVX-512, AVX2, SSE, NEON or portable code when they are made.

mod bank;
mod blanker;
mod channeliser;
mod conditioner;
mod dc;
mod design;
mod fifo;
mod fir;
mod lanes;
mod mixer;
mod plan;
mod polyphase;
mod resampler;

pub(crate) use channeliser::Channeliser;
pub(crate) use conditioner::Conditioner;
pub(crate) use design::sinc;
pub(crate) use lanes::{Lanes, WideLanes};
pub use mixer::Mixer;
pub use resampler::Resampler;

/// The best instruction set of this machine, and the portable code.
#[cfg(test)]
fn levels() -> [fearless_simd::Level; 2] {
    use fearless_simd::Level;
    [Level::new(), Level::fallback()]
}

/// A tone of unit power, with `frequency` in cycles a sample.
#[cfg(test)]
fn tone(frequency: f64, length: usize) -> Vec<crate::Complex32> {
    (0..length)
        .map(|n| mixer::phasor(frequency * n as f64))
        .collect()
}
