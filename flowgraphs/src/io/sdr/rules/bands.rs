//! The licence-free bands of each region.

use std::fmt;

use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::sdr::Region;
use tiot_protocol::{Phy, Span};

const ISM_2400: Band = Band::new(2_400_000, 2_483_500, None);
/// EN 300 220-2. The gaps between them are for alarms.
const EU868: [Band; 7] = [
    Band::new(863_000, 865_000, Some(1)),
    Band::new(865_000, 868_000, Some(10)),
    Band::new(868_000, 868_600, Some(10)),
    Band::new(868_700, 869_200, Some(1)),
    Band::new(869_400, 869_650, Some(100)),
    Band::new(869_700, 870_000, Some(10)),
    ISM_2400,
];
const US915: [Band; 2] = [Band::new(902_000, 928_000, None), ISM_2400];
const ANYWHERE: [Band; 1] = [Band::new(0, u32::MAX, None)];

/// A stretch of spectrum with one duty cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Band {
    pub(super) low_khz: u32,
    high_khz: u32,
    per_mille: Option<u32>,
}

/// Why a radio may not transmit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Forbidden {
    /// The site has not turned transmitting on.
    #[error("nothing is transmitted until the site file has a region and transmit = true")]
    Off,
    /// Its signal does not lie within one band of the region.
    #[error(
        "its signal, {} to {} MHz, lies in no single band of {region} ({})",
        *.low as f64 / 1e6,
        *.high as f64 / 1e6,
        list(*.region)
    )]
    OutOfBand {
        /// The site's region.
        region: Region,
        /// The signal's lower edge in hertz.
        low: u64,
        /// Its upper edge.
        high: u64,
    },
}

impl Band {
    const fn new(low_khz: u32, high_khz: u32, per_mille: Option<u32>) -> Self {
        Self {
            low_khz,
            high_khz,
            per_mille,
        }
    }

    /// The band of `region` that holds the whole of a radio's signal.
    pub fn of(region: Region, radio: &SiteRadio) -> Result<Self, Forbidden> {
        let half = width(radio.link.phy) / 2;
        let (low, high) = (radio.frequency.saturating_sub(half), radio.frequency + half);
        let holds = |band: &&Self| {
            u64::from(band.low_khz) * 1000 <= low && high <= u64::from(band.high_khz) * 1000
        };
        let band = bands(region).iter().find(holds).copied();
        band.ok_or(Forbidden::OutOfBand { region, low, high })
    }

    /// How long a transmitter may be on in any hour, if that is limited.
    pub fn allowance(self) -> Option<Span> {
        Some(Span::millis(3600) * self.per_mille?)
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [low, high] = [self.low_khz, self.high_khz].map(|edge| f64::from(edge) / 1e3);
        write!(f, "{low}-{high} MHz")
    }
}

pub(super) fn bands(region: Region) -> &'static [Band] {
    match region {
        Region::Eu868 => &EU868,
        Region::Us915 => &US915,
        Region::Unrestricted => &ANYWHERE,
    }
}

fn list(region: Region) -> String {
    let names: Vec<_> = bands(region).iter().map(Band::to_string).collect();
    names.join(", ")
}

/// Whether a signal is too narrow to count as digital modulation under 47 CFR 15.247.
pub(super) fn is_narrow(phy: Phy) -> bool {
    width(phy) < 500_000
}

/// The hertz that a signal occupies.
fn width(phy: Phy) -> u64 {
    match phy {
        Phy::Lora { bandwidth, .. } => bandwidth.into(),
        Phy::Ble => 2_000_000,
        Phy::Oqpsk => 3_000_000,
        // 100 kchip/s with a roll-off of 0.8.
        Phy::SunOqpsk => 180_000,
        // Carson's rule at a modulation index of 1.
        Phy::SunFsk { rate } => 2 * u64::from(rate),
    }
}
