//! A site's LoRa channel as register values.

use std::ops::RangeInclusive;

use tiot_protocol::{MAX_PACKET, Phy, Span};

use super::registers as reg;

/// The chip's three bands, in hertz.
const BANDS: [RangeInclusive<u64>; 3] = [
    137_000_000..=175_000_000,
    410_000_000..=525_000_000,
    862_000_000..=1_020_000_000,
];
const CRYSTAL: u64 = 32_000_000;
/// That of private networks, which the gateway's LoRa modem uses too.
const SYNC_WORD: u8 = 0x12;
const PREAMBLE: u8 = 8;
/// What PA_BOOST gives without a limit on its duty cycle, in dBm.
const POWERS: RangeInclusive<i8> = 2..=17;

/// A channel and a power that the SX1276 can be set to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    frequency: u64,
    sf: u8,
    bandwidth: u32,
    coding_rate: u8,
    power_dbm: i8,
}

/// What the SX1276 cannot do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unsupported {
    /// The PHY or its settings.
    #[error("the SX1276 takes LoRa at SF7 to SF12 and 125, 250 or 500 kHz")]
    Phy,
    /// The frequency.
    #[error("the SX1276 tunes 137 to 175 MHz (at 125 kHz), 410 to 525 MHz and 862 to 1020 MHz")]
    Frequency,
    /// The power.
    #[error("the SX1276 transmits at 2 to 17 dBm")]
    Power,
}

impl Settings {
    /// Checks a channel, with its centre in hertz, and the power at the PA_BOOST pin.
    pub fn new(phy: Phy, frequency: u64, power_dbm: i8) -> Result<Self, Unsupported> {
        let Phy::Lora {
            sf: sf @ 7..=12,
            bandwidth: bandwidth @ (125_000 | 250_000 | 500_000),
            coding_rate: coding_rate @ 5..=8,
        } = phy
        else {
            return Err(Unsupported::Phy);
        };
        let bands = &BANDS[usize::from(bandwidth > 125_000)..];
        if !bands.iter().any(|band| band.contains(&frequency)) {
            return Err(Unsupported::Frequency);
        } else if !POWERS.contains(&power_dbm) {
            return Err(Unsupported::Power);
        }
        Ok(Self {
            frequency,
            sf,
            bandwidth,
            coding_rate,
            power_dbm,
        })
    }

    pub fn phy(&self) -> Phy {
        Phy::Lora {
            sf: self.sf,
            bandwidth: self.bandwidth,
            coding_rate: self.coding_rate,
        }
    }

    /// How long one chirp lasts.
    pub fn symbol(&self) -> Span {
        Span((1_000_000 << self.sf) / u64::from(self.bandwidth))
    }

    pub fn is_low_band(&self) -> bool {
        !BANDS[2].contains(&self.frequency)
    }

    pub fn is_wide(&self) -> bool {
        self.bandwidth == 500_000
    }

    pub fn frf(&self) -> [u8; 3] {
        let [.., high, middle, low] =
            (((self.frequency << 19) + CRYSTAL / 2) / CRYSTAL).to_be_bytes();
        [high, middle, low]
    }

    /// Each register that is written whole in LoRa mode, with its value.
    pub fn writes(&self) -> Vec<(u8, u8)> {
        let bandwidth = 7 + (self.bandwidth / 125_000).ilog2() as u8;
        let slow = self.symbol() > Span::millis(16);
        let optimise = if slow { reg::LOW_DATA_RATE_OPTIMIZE } else { 0 };
        let mut writes = vec![
            (reg::PA_CONFIG, reg::PA_BOOST | (self.power_dbm - 2) as u8),
            (reg::LNA, reg::LNA_BEST),
            (reg::FIFO_TX_BASE_ADDR, 0),
            (reg::FIFO_RX_BASE_ADDR, 0),
            (
                reg::MODEM_CONFIG_1,
                bandwidth << 4 | (self.coding_rate - 4) << 1,
            ),
            (reg::MODEM_CONFIG_2, self.sf << 4 | reg::RX_PAYLOAD_CRC_ON),
            (reg::MODEM_CONFIG_3, reg::AGC_AUTO_ON | optimise),
            (reg::PREAMBLE, 0),
            (reg::PREAMBLE + 1, PREAMBLE),
            (reg::MAX_PAYLOAD_LENGTH, MAX_PACKET as u8),
            (reg::SYNC_WORD, SYNC_WORD),
        ];
        if self.is_wide() {
            // Erratum 2.1: without these the receiver is less sensitive at 500 kHz.
            let second = if self.is_low_band() { 0x7f } else { 0x64 };
            writes.extend([
                (reg::HIGH_BW_OPTIMIZE_1, 0x02),
                (reg::HIGH_BW_OPTIMIZE_2, second),
            ]);
        } else {
            // Erratum 2.3: a fixed intermediate frequency keeps spurious responses away.
            writes.extend([(reg::IF_FREQ, 0x40), (reg::IF_FREQ + 1, 0x00)]);
        }
        writes
    }
}
