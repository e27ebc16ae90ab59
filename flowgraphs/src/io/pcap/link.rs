//! The radio headers of tcpdump.org's link types.

use std::time::Duration;

use pcap_file::DataLink;
use tiot_blocks::{Crc, Fcs, Frame, ble};

use crate::io::spec::Phy;

/// One frame of a capture.
#[derive(Clone, Debug, Default)]
pub struct Record {
    /// The index of its [`Interface`](super::Interface).
    pub interface: usize,
    /// Since 1970.
    pub time: Duration,
    /// Its channel's centre in hertz.
    pub frequency: Option<f64>,
    /// Whether it was sent, not heard.
    pub sent: bool,
    /// Its octets, without the checksum.
    pub payload: Vec<u8>,
    /// The checksum as received. Empty if it was not kept.
    pub checksum: Vec<u8>,
    /// Whether the checksum failed.
    pub failed: bool,
    /// Signal-to-noise ratio.
    pub snr_db: Option<f32>,
    /// Carrier frequency offset.
    pub cfo_hz: Option<f32>,
    /// Received power, from a calibrated receiver.
    pub rssi_dbm: Option<f32>,
    /// As [`Frame::details`].
    pub details: Vec<(&'static str, i64)>,
    /// How many frames were left out just before it.
    pub dropped: u64,
}

impl Record {
    /// A frame from a modem.
    pub fn heard(interface: usize, time: Duration, frequency: Option<f64>, frame: Frame) -> Self {
        Self {
            interface,
            time,
            frequency,
            payload: frame.payload,
            checksum: frame.checksum,
            failed: frame.crc == Crc::Failed,
            snr_db: Some(frame.snr_db),
            cfo_hz: Some(frame.cfo_hz),
            details: frame.details,
            ..Self::default()
        }
    }

    fn detail(&self, name: &str) -> Option<u8> {
        let (_, value) = self.details.iter().find(|(key, _)| *key == name)?;
        u8::try_from(*value).ok()
    }
}

/// A link type, with the settings that its header shows.
#[derive(Clone, Debug)]
pub enum Link {
    /// LoRaTap. What a frame says of itself comes before these settings.
    Lora {
        /// In hertz.
        bandwidth: f64,
        /// The spreading factor.
        sf: Option<u8>,
        /// The sync word.
        sync_word: Option<u8>,
    },
    /// The BLE link layer with its radio header.
    Ble {
        /// Its channel and address.
        config: ble::Config,
        /// Whether it runs at 2 Mb/s.
        is_2m: bool,
    },
    /// IEEE 802.15.4 TAP.
    Ieee802154 {
        /// Whether it is the 2450 MHz O-QPSK PHY, whose channels are those of page 0.
        page_zero: bool,
    },
}

impl From<&Phy> for Link {
    fn from(phy: &Phy) -> Self {
        match phy {
            Phy::Lora(config) => Self::Lora {
                bandwidth: config.bandwidth,
                sf: config.sf,
                sync_word: config.sync_word,
            },
            Phy::Ble(config) | Phy::Ble2M(config) => Self::Ble {
                config: config.clone(),
                is_2m: matches!(phy, Phy::Ble2M(_)),
            },
            Phy::Oqpsk(_) => Self::Ieee802154 { page_zero: true },
            Phy::SunOqpsk(_) | Phy::SunFsk(_) => Self::Ieee802154 { page_zero: false },
        }
    }
}

impl Link {
    pub(super) fn data_link(&self) -> DataLink {
        match self {
            Self::Lora { .. } => DataLink::LORATAP,
            Self::Ble { .. } => DataLink::BLUETOOTH_LE_LL_WITH_PHDR,
            Self::Ieee802154 { .. } => DataLink::IEEE802_15_4_TAP,
        }
    }

    /// The frame behind its radio header.
    pub(super) fn wrap(&self, record: &Record) -> Vec<u8> {
        match *self {
            Self::Lora {
                bandwidth,
                sf,
                sync_word,
            } => {
                let sf = record.detail("sf").or(sf);
                lora_tap(record, bandwidth, sf, record.detail("sync").or(sync_word))
            }
            Self::Ble { ref config, is_2m } => ble_link_layer(record, config, is_2m),
            Self::Ieee802154 { page_zero } => ieee802154_tap(record, page_zero),
        }
    }
}

/// Version 0, since Wireshark 4.0 misreads version 1.
fn lora_tap(record: &Record, bandwidth: f64, sf: Option<u8>, sync_word: Option<u8>) -> Vec<u8> {
    const LENGTH: u8 = 15;
    const NO_RSSI: u8 = 255;
    let multiple = bandwidth / 125e3;
    let rssi = record.rssi_dbm.map(|dbm| (dbm + 139.0).round() as u8);
    let mut out = vec![0, 0, 0, LENGTH];
    out.extend((record.frequency.unwrap_or(0.0).round() as u32).to_be_bytes());
    out.extend([
        if multiple.fract() == 0.0 {
            multiple as u8
        } else {
            0
        },
        sf.unwrap_or(0),
        rssi.unwrap_or(NO_RSSI),
        NO_RSSI,
        NO_RSSI,
        (record.snr_db.unwrap_or(0.0) * 4.0).round() as i8 as u8,
        sync_word.unwrap_or(0),
    ]);
    out.extend(&record.payload);
    out
}

fn ble_link_layer(record: &Record, config: &ble::Config, is_2m: bool) -> Vec<u8> {
    const DEWHITENED: u16 = 0x0001;
    const POWER_VALID: u16 = 0x0002;
    const REFERENCE_ADDRESS_VALID: u16 = 0x0010;
    const CRC_CHECKED: u16 = 0x0400;
    const CRC_VALID: u16 = 0x0800;
    const LE_2M: u16 = 0x4000;
    static CRC24: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_24_BLE);

    let usual = ble::Config::default();
    // Wireshark checks the CRCs of advertisements by itself, but cannot know another start value.
    let verdict = match record.failed {
        _ if (config.access_address, config.crc_init) == (usual.access_address, usual.crc_init) => {
            0
        }
        true => CRC_CHECKED,
        false => CRC_CHECKED | CRC_VALID,
    };
    let flags =
        DEWHITENED | REFERENCE_ADDRESS_VALID | verdict | record.rssi_dbm.map_or(0, |_| POWER_VALID);
    let flags = flags | if is_2m { LE_2M } else { 0 };
    // The header counts channels by frequency, not by their index.
    let rf_channel = (0..40).find(|&number| {
        Phy::ble_channel_at(2402e6 + 2e6 * f64::from(number)) == Some(config.channel)
    });
    let power = record.rssi_dbm.unwrap_or(0.0).round() as i8;
    let address = config.access_address.to_le_bytes();
    let mut out = vec![rf_channel.unwrap_or(0), power as u8, 0, 0];
    out.extend(address);
    out.extend(flags.to_le_bytes());
    out.extend(address);
    out.extend(&record.payload);
    out.extend(&record.checksum);
    // This link type cannot do without a CRC.
    if record.checksum.is_empty() {
        let mut digest = CRC24.digest_with_initial(config.crc_init);
        digest.update(&record.payload);
        out.extend(&digest.finalize().to_le_bytes()[..3]);
    }
    out
}

fn ieee802154_tap(record: &Record, page_zero: bool) -> Vec<u8> {
    const FCS_TYPE: u16 = 0;
    const SIGNAL_STRENGTH: u16 = 1;
    const CHANNEL: u16 = 3;
    const FREQUENCY_KHZ: u16 = 11;

    // Wireshark would fail a good FCS over mirrored octets, or over a payload that 802.15.4g
    // pads, so those are left out.
    let Record {
        payload, checksum, ..
    } = record;
    let (fcs_type, fcs) = match checksum.len() {
        2 if record.failed || *checksum == Fcs::Bits16.of(payload) => (1, &checksum[..]),
        4 if record.failed || (payload.len() >= 4 && *checksum == Fcs::Bits32.of(payload)) => {
            (2, &checksum[..])
        }
        _ => (0, &[][..]),
    };
    let mut out = vec![0; 4];
    let mut add = |kind: u16, value: &[u8]| {
        out.extend(kind.to_le_bytes());
        out.extend((value.len() as u16).to_le_bytes());
        out.extend(value);
        out.resize(out.len().next_multiple_of(4), 0);
    };
    add(FCS_TYPE, &[fcs_type]);
    if let Some(dbm) = record.rssi_dbm {
        add(SIGNAL_STRENGTH, &dbm.to_le_bytes());
    }
    if let Some(hertz) = record.frequency {
        let channel = 11.0 + (hertz - 2405e6) / 5e6;
        if page_zero && (10.9..26.1).contains(&channel) && (channel - channel.round()).abs() < 0.1 {
            add(CHANNEL, &[channel.round() as u8, 0, 0]);
        }
        add(FREQUENCY_KHZ, &((hertz / 1e3) as f32).to_le_bytes());
    }
    let length = out.len() as u16;
    out[2..4].copy_from_slice(&length.to_le_bytes());
    out.extend(payload);
    out.extend(fcs);
    out
}
