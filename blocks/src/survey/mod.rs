//! Finds the bursts in a stretch of samples, whatever their modulation.
//!
//! ```text
//! samples → spectrogram → noise floor → tiles that stand out → extent of each burst → erase it
//! ```
//!
//! 1. **Floor.** Each bin's noise is its lower quartile over time, so it may have any shape. What
//!    stands out of the floor itself has been there all along, and is a steady burst.
//! 2. **Tiles.** Cells are averaged over tiles of several sizes. Long ones come first: they show
//!    signals below the noise, and show a slow chirp as a band rather than as a moving line.
//! 3. **Extent.** A tile's burst is grown in frequency and in time by turns.
//! 4. **Erasing** a burst and its skirts uncovers the weaker ones beside it.

mod extent;
mod search;
mod spectrogram;

pub use search::{Burst, MAX_BURSTS};
pub use spectrogram::Spectrogram;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::air::{self, Air, Noise, noise_power};
    use crate::{Modem, ble, lora};

    const RATE: f64 = 4e6;

    #[test]
    fn noise_has_no_bursts_at_any_scale() {
        for (seed, power, length) in [
            (1, 1e-24, 1 << 20),
            (2, 1e20, 5000),
            (3, 0.0, 999),
            (4, 1.0, 3),
        ] {
            let samples = Air::new(RATE, Noise::new(seed, power)).take(length);
            assert_eq!(Spectrogram::new(&samples, RATE).bursts(), []);
        }
    }

    #[test]
    fn a_chirp_below_the_noise_and_a_short_packet_are_measured() {
        let mut air = Air::new(RATE, Noise::new(1, noise_power(-3.0, 125e3, RATE)));
        let chirps = lora::Config {
            bandwidth: 125e3,
            ..Default::default()
        };
        let mut pdu = [0x5c; 32];
        pdu[1] = 30;
        let sent = [
            (
                ble::Config::default().waveform(&pdu),
                0.1,
                1e6,
                30.0,
                0.75e6,
            ),
            (chirps.waveform(b"hello"), 0.05, -700e3, 1.0, 112e3),
        ]
        .map(|(waveform, start, carrier, amplitude, width)| {
            let burst = air::Burst {
                carrier,
                amplitude,
                ..air::Burst::new(waveform.unwrap(), start)
            };
            air.send(burst.clone());
            (burst, width)
        });
        let found = Spectrogram::new(&air.take(1 << 21), RATE).bursts();
        assert_eq!(found.len(), 2, "{found:?}");
        for (sent, width) in sent {
            let is_it = |burst: &&Burst| (burst.offset - sent.carrier).abs() < width / 10.0;
            let burst = found.iter().find(is_it).unwrap();
            assert!((burst.bandwidth / width - 1.0).abs() < 0.25, "{burst:?}");
            let slack = 3e-4 + 0.05 * sent.waveform.duration();
            assert!((burst.samples.start as f64 / RATE - sent.start).abs() < slack);
            assert!((burst.samples.end as f64 / RATE - sent.end()).abs() < slack);
        }
    }
}
