//! Each PHY's keys.

use std::sync::Arc;

use tiot_blocks::sun_fsk::{BitOrder, Fec};
use tiot_blocks::{Fcs, Modem, ble, lora, oqpsk, sun_fsk, sun_oqpsk};
use tiot_gateway::site::SiteRadio;

use super::error::SpecError;
use super::settings::{
    Parsed, Settings, advise, bandwidth, normalise, number, one_of, or_word, positive, switch,
};

const NAMES: [&str; 5] = ["lora", "ble", "oqpsk", "sun-oqpsk", "sun-fsk"];

/// A PHY with its settings.
#[derive(Clone, Debug, PartialEq)]
pub enum Phy {
    /// LoRa.
    Lora(lora::Config),
    /// Bluetooth Low Energy at 1 Mb/s.
    Ble(ble::Config),
    /// The same at 2 Mb/s.
    Ble2M(ble::Config),
    /// IEEE 802.15.4 O-QPSK at 2450 MHz.
    Oqpsk(oqpsk::Config),
    /// IEEE 802.15.4g SUN O-QPSK.
    SunOqpsk(sun_oqpsk::Config),
    /// IEEE 802.15.4g SUN FSK.
    SunFsk(sun_fsk::Config),
}

impl Phy {
    /// The PHY, and the frequency of its `channel=` if that is given.
    pub(super) fn read(
        name: &str,
        settings: &mut Settings,
    ) -> Result<(Self, Option<f64>), SpecError> {
        Ok(match &*normalise(name) {
            "lora" => (Self::Lora(read_lora(settings)?), None),
            "ble" => {
                let channel = settings.take("channel", or_word("all", number(0..=39)))?;
                let channel = channel.flatten();
                (read_ble(settings, channel)?, channel.map(ble_frequency))
            }
            "oqpsk" => {
                let channel = settings.take("channel", or_word("all", number::<u8>(11..=26)))?;
                let frequency = channel.flatten().map(|k| 2405e6 + 5e6 * f64::from(k - 11));
                (Self::Oqpsk(oqpsk::Config), frequency)
            }
            "sun-oqpsk" => (Self::SunOqpsk(read_sun_oqpsk(settings)?), None),
            "sun-fsk" => (Self::SunFsk(read_sun_fsk(settings)?), None),
            other => {
                let advice = match other.contains('=') {
                    true => "put a colon after the name, as in lora:sf=7,bw=125k".into(),
                    false => advise(other, &NAMES),
                };
                let name = name.to_owned();
                return Err(SpecError::UnknownPhy { name, advice });
            }
        })
    }

    pub(crate) fn modem(&self) -> Arc<dyn Modem> {
        match self.clone() {
            Self::Lora(config) => Arc::new(config),
            Self::Ble(config) => Arc::new(config),
            Self::Ble2M(config) => Arc::new(config.at_2m()),
            Self::Oqpsk(config) => Arc::new(config),
            Self::SunOqpsk(config) => Arc::new(config),
            Self::SunFsk(config) => Arc::new(config),
        }
    }

    /// The BLE channel index at `frequency`, if there is one.
    pub fn ble_channel_at(frequency: f64) -> Option<u8> {
        (0..=39).find(|&channel| (ble_frequency(channel) - frequency).abs() < 500e3)
    }
}

impl From<&SiteRadio> for Phy {
    fn from(radio: &SiteRadio) -> Self {
        use tiot_protocol::Phy as Air;
        match radio.link.phy {
            Air::Lora {
                sf,
                bandwidth,
                coding_rate,
            } => Self::Lora(lora::Config {
                sf: Some(sf),
                bandwidth: bandwidth.into(),
                coding_rate,
                ..Default::default()
            }),
            Air::Ble => Self::Ble(ble::Config {
                channel: Self::ble_channel_at(radio.frequency as f64).unwrap_or(37),
                ..Default::default()
            }),
            Air::Oqpsk => Self::Oqpsk(oqpsk::Config),
            Air::SunOqpsk => Self::SunOqpsk(sun_oqpsk::Config::default()),
            Air::SunFsk { rate } => Self::SunFsk(sun_fsk::Config {
                rate: rate.into(),
                fcs: Fcs::Bits16,
                ..Default::default()
            }),
        }
    }
}

/// The advertising channels lie at the band's ends and between data channels 10 and 11.
fn ble_frequency(channel: u8) -> f64 {
    let slot = match channel {
        37 => 0,
        0..=10 => channel + 1,
        38 => 12,
        39 => 39,
        _ => channel + 2,
    };
    2402e6 + 2e6 * f64::from(slot)
}

fn read_lora(settings: &mut Settings) -> Result<lora::Config, SpecError> {
    let mut config = lora::Config::default();
    settings.set("sf", &mut config.sf, or_word("any", number(5..=12)))?;
    settings.set("bw", &mut config.bandwidth, bandwidth)?;
    settings.set("sync", &mut config.sync_word, or_word("any", sync_word))?;
    settings.set("preamble", &mut config.preamble, number(0..=0xffff))?;
    settings.set("ldro", &mut config.ldro, or_word("auto", switch))?;
    settings.set("invert", &mut config.invert, switch)?;
    let rates = one_of([("4/5", 5), ("4/6", 6), ("4/7", 7), ("4/8", 8)]);
    settings.set("cr", &mut config.coding_rate, rates)?;
    settings.set("crc", &mut config.crc, switch)?;
    settings.set(
        "implicit",
        &mut config.implicit,
        or_word("off", number(0..=255)),
    )?;
    // A plan has been taken out by now, but its key should be among those suggested.
    settings.take("plan", |_| Ok(()))?;
    Ok(config)
}

/// One octet, or the two of an SX126x.
fn sync_word(text: &str) -> Parsed<u8> {
    let word: u16 = number(0..=0xffff)(text).map_err(|_| "a word such as 0x34 or 0x3444")?;
    let short = u8::try_from(word).ok().or(lora::short_sync_word(word));
    short.ok_or("a two-octet word whose second and fourth digits are below 8, as in 0x3444".into())
}

fn read_ble(settings: &mut Settings, channel: Option<u8>) -> Result<Phy, SpecError> {
    let mut config = ble::Config::default();
    // The frequency says which whitening to expect. It is read again later, to place the signal.
    let frequency = settings.clone().take("freq", positive)?;
    let channel = channel.or(frequency.and_then(Phy::ble_channel_at));
    config.channel = channel.unwrap_or(config.channel);
    settings.set(
        "access-address",
        &mut config.access_address,
        number(0..=0xffff_ffff),
    )?;
    settings.set("crc-init", &mut config.crc_init, number(0..=0xff_ffff))?;
    let is_fast = |text: &str| match positive(text) {
        Ok(rate @ (1e6 | 2e6)) => Ok(rate == 2e6),
        _ => Err("1M or 2M".into()),
    };
    Ok(match settings.take("rate", is_fast)? {
        Some(true) => Phy::Ble2M(config),
        _ => Phy::Ble(config),
    })
}

fn read_sun_oqpsk(settings: &mut Settings) -> Result<sun_oqpsk::Config, SpecError> {
    let mut config = sun_oqpsk::Config::default();
    settings.set("chiprate", &mut config.chip_rate, positive)?;
    settings.set("mode", &mut config.mode, number(0..=3))?;
    settings.set("fcs", &mut config.fcs, fcs)?;
    Ok(config)
}

fn read_sun_fsk(settings: &mut Settings) -> Result<sun_fsk::Config, SpecError> {
    let mut config = sun_fsk::Config::default();
    settings.set("rate", &mut config.rate, positive)?;
    settings.set("index", &mut config.index, positive)?;
    let orders = one_of([("lsb", BitOrder::Lsb), ("msb", BitOrder::Msb)]);
    settings.set("bit-order", &mut config.bit_order, orders)?;
    settings.set("fcs", &mut config.fcs, fcs)?;
    settings.set("whitening", &mut config.whitening, switch)?;
    let codes = one_of([("rsc", Fec::Rsc), ("nrnsc", Fec::Nrnsc)]);
    settings.set("fec", &mut config.fec, or_word("off", codes))?;
    settings.set("interleave", &mut config.interleave, switch)?;
    settings.set("sfd", &mut config.sfd_set, number(0..=1))?;
    settings.set("preamble", &mut config.preamble, number(0..=0xffff))?;
    Ok(config)
}

fn fcs(text: &str) -> Parsed<Fcs> {
    one_of([("16", Fcs::Bits16), ("32", Fcs::Bits32)])(text)
}
