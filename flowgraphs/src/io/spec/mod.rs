//! A radio as text: `name[:key=value,...]`, such as `lora:sf=7,bw=125k,freq=868.1M`.

mod band;
mod error;
mod phy;
mod settings;
mod text;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use tiot_blocks::{Inverted, Modem, Tuning};
use tiot_gateway::site::SiteRadio;

pub use error::SpecError;
pub use phy::Phy;
use settings::Settings;
pub use text::short;

/// A PHY, its settings and its place in the spectrum.
///
/// ```
/// let spec: tiot::io::spec::Spec = "oqpsk:channel=15".parse()?;
/// assert_eq!(spec.offset(Some(2427.5e6))?, -2.5e6);
/// # Ok::<(), tiot::io::spec::SpecError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    text: String,
    /// The channels that it stands for, if they are many. The other fields are then the first's.
    channels: Vec<Self>,
    /// The text of the spec for many channels that it is one of.
    band: Option<String>,
    /// The PHY and its settings.
    pub phy: Phy,
    /// Where its signal lies.
    pub placement: Placement,
    /// Whether I and Q are swapped. LoRa has that among its own settings.
    inverted: bool,
}

/// Where a signal lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Placement {
    /// This many hertz above the stream's centre.
    Offset(f64),
    /// At this frequency, so the stream's centre must be known.
    Frequency(f64),
    /// At this frequency if the stream's centre is known, and else at the centre.
    Channel(f64),
}

impl Spec {
    /// The text that it was parsed from.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Its modem. Settings that are unfit for it show when it is used.
    pub fn modem(&self) -> Arc<dyn Modem> {
        match self.inverted {
            true => Arc::new(Inverted::new(self.phy.modem())),
            false => self.phy.modem(),
        }
    }

    /// Whether its signal has I and Q swapped.
    pub fn is_inverted(&self) -> bool {
        self.inverted || matches!(&self.phy, Phy::Lora(config) if config.invert)
    }

    /// Whether `other` differs from it in its place alone.
    pub fn has_modem_of(&self, other: &Self) -> bool {
        (&self.phy, self.inverted) == (&other.phy, other.inverted)
    }

    /// Its frequency, if `freq=` or `channel=` gives one.
    pub fn frequency(&self) -> Option<f64> {
        match self.placement {
            Placement::Offset(_) => None,
            Placement::Frequency(hertz) | Placement::Channel(hertz) => Some(hertz),
        }
    }

    /// How far its signal lies above the centre of a stream that is centred on `center`.
    pub fn offset(&self, center: Option<f64>) -> Result<f64, SpecError> {
        match (self.placement, center) {
            _ if !self.channels.is_empty() => Err(SpecError::NotOneChannel),
            (Placement::Offset(offset), _) => Ok(offset),
            (Placement::Frequency(at) | Placement::Channel(at), Some(center)) => Ok(at - center),
            (Placement::Channel(_), None) => Ok(0.0),
            (Placement::Frequency(_), None) => Err(SpecError::NoCenter),
        }
    }

    /// The spec for many channels that it came from, as that was written.
    pub fn band(&self) -> Option<&str> {
        self.band.as_deref()
    }

    /// `specs`, with each that stands for many channels replaced by them all.
    pub fn each_channel(specs: &[Self]) -> Vec<Self> {
        let channels = |spec: &Self| match spec.channels.is_empty() {
            true => vec![spec.clone()],
            false => spec.channels.clone(),
        };
        specs.iter().flat_map(channels).collect()
    }

    /// The same, but only by those that a stream at `rate` holds around one of its `centers`.
    pub fn each_channel_within(
        specs: &[Self],
        rate: f64,
        centers: &[f64],
    ) -> Result<Vec<Self>, SpecError> {
        let mut channels = Self::each_channel(specs);
        channels.retain(|spec| {
            let fits = |&center| {
                spec.tuning(Some(center))
                    .is_ok_and(|it| it.check(rate).is_ok())
            };
            spec.band.is_none() || centers.iter().any(fits)
        });
        let is_heard = |band: &Self| channels.iter().any(|it| it.band() == Some(band.as_str()));
        match specs
            .iter()
            .find(|it| !it.channels.is_empty() && !is_heard(it))
        {
            Some(band) if centers.is_empty() => Err(SpecError::BandWithoutCenter(band.to_string())),
            Some(band) => Err(SpecError::BandOutside(band.to_string())),
            None => Ok(channels),
        }
    }

    /// Its modem, placed in a stream that is centred on `center`.
    pub fn tuning(&self, center: Option<f64>) -> Result<Tuning, SpecError> {
        Ok(Tuning {
            modem: self.modem(),
            offset: self.offset(center)?,
        })
    }
}

impl FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let text = text.trim();
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let mut settings = Settings::parse(settings)?;
        let mut channels = Vec::new();
        for channel in band::channels(&settings::normalise(name), settings.clone())? {
            channels.push(Self {
                band: Some(text.to_owned()),
                ..channel.parse()?
            });
        }
        if let Some(first) = channels.first().cloned() {
            return Ok(Self {
                text: text.to_owned(),
                channels,
                band: None,
                ..first
            });
        }
        let (phy, channel) = Phy::read(name, &mut settings)?;
        let inverted = !matches!(phy, Phy::Lora(_))
            && settings.take("invert", settings::switch)? == Some(true);
        let offset = settings.take("offset", settings::offset)?;
        let placement = match (offset, settings.take("freq", settings::positive)?) {
            (Some(_), Some(_)) => return Err(SpecError::PlacedTwice),
            (Some(offset), None) => Placement::Offset(offset),
            (None, Some(frequency)) => Placement::Frequency(frequency),
            (None, None) => channel.map_or(Placement::Offset(0.0), Placement::Channel),
        };
        settings.finish()?;
        Ok(Self {
            text: text.to_owned(),
            channels,
            band: None,
            phy,
            placement,
            inverted,
        })
    }
}

/// The text that it was parsed from.
impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// The modem that a site's radio stands for.
pub fn modem(radio: &SiteRadio) -> Arc<dyn Modem> {
    Phy::from(radio).modem()
}
