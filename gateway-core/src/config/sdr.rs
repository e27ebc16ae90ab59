//! The `region` and `transmit` keys and the `[[sdr]]` tables.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use tiot_protocol::Span;
use toml::Spanned;

use super::site::names::checked;
use super::site::radios;
use super::text::error::Fault;
use super::text::values::{Name, Names, Quantity, choice, whole};
use super::{SiteError, SiteFile};
use crate::config::tables::SdrTable;
use crate::site::{RadioId, Site, folded};

const REGIONS: [(&str, Region); 3] = [
    ("EU868", Region::Eu868),
    ("US915", Region::Us915),
    ("unrestricted", Region::Unrestricted),
];

/// Whose rules a site's transmitters obey.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// Europe: 863 to 870 MHz with duty cycles, and 2.4 GHz.
    Eu868,
    /// The United States: 902 to 928 MHz, and 2.4 GHz.
    Us915,
    /// None that tiot enforces: cables, a shielded box, or a licence.
    Unrestricted,
}

/// What the site file says about transmitting. The default allows nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Permission {
    /// The `region` key.
    pub region: Option<Region>,
    /// The `transmit` key.
    pub transmit: bool,
}

/// Names a device: `driver=uhd,type=b200,serial=31B9237`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceArgs {
    /// The value of `driver`, in lower case.
    pub driver: String,
    /// The other keys, which are the driver's.
    pub keys: BTreeMap<String, String>,
}

/// Text that does not name a device.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}; write it like \"driver=uhd,type=b200\", as `tiot devices` prints it")]
pub struct DeviceArgsError(String);

/// One `[[sdr]]` table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sdr {
    /// What messages call it.
    pub name: String,
    /// The device.
    pub device: DeviceArgs,
    /// Another device that transmits in its place.
    pub tx_device: Option<DeviceArgs>,
    /// The radios that it serves.
    pub radios: Vec<RadioId>,
    /// Which of the device's front ends, from 0.
    pub frontend: usize,
    /// The sample rate to ask for.
    pub rate: Option<f64>,
    /// The frequency to tune to.
    pub center: Option<f64>,
    /// How fast the crystal of `device` runs, in parts per million.
    pub ppm: f64,
    /// The receiver's settings.
    pub rx: Path,
    /// The transmitter's settings.
    pub tx: Path,
    /// The time that the host is given to react.
    pub latency: Span,
    /// The silence before and after each burst.
    pub padding: Span,
}

/// One direction of an SDR.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    /// The driver's overall gain in decibels.
    pub gain: Option<f64>,
    /// The connector's name.
    pub antenna: Option<String>,
}

/// Reads `region` and `transmit`.
pub fn permission(file: &SiteFile) -> Result<Permission, SiteError> {
    file.settings(|keys| {
        let region = keys
            .region
            .as_ref()
            .map(|it| choice(it, "region", &REGIONS));
        let region = region.transpose()?;
        let transmit = keys.transmit.as_ref().filter(|on| *on.get_ref());
        match (transmit, region) {
            (Some(key), None) => Err(Fault::at(
                key,
                "transmitting needs a region: \"EU868\", \"US915\" or \"unrestricted\"",
            )),
            _ => Ok(Permission {
                region,
                transmit: transmit.is_some(),
            }),
        }
    })
}

/// Reads the `[[sdr]]` tables.
pub fn sdrs(file: &SiteFile, site: &Site) -> Result<Vec<Sdr>, SiteError> {
    file.settings(|tables| {
        let mut sdrs = Vec::new();
        for table in &tables.sdr {
            let radios = table.radios(site, &sdrs)?;
            sdrs.push(table.resolve(site, radios, &sdrs)?);
        }
        Ok(sdrs)
    })
}

impl SdrTable {
    pub(crate) fn serves(&self, site: &Site, radio: RadioId) -> bool {
        let mut names = self.radios.iter().flat_map(Names::to_vec);
        names.any(|name| site.find_radio(name.get_ref()) == Some(radio))
    }

    /// Reads `[node.sdr]`, which serves the radio of its node.
    pub(crate) fn of_node(&self, site: &Site, radio: RadioId) -> Result<Sdr, Fault> {
        if let Some(names) = &self.radios {
            let problem = "[node.sdr] serves the device's radio, so leave `radios` out";
            return Err(Fault::at(&names.0, problem));
        }
        self.resolve(site, vec![radio], &[])
    }

    fn resolve(&self, site: &Site, radios: Vec<RadioId>, earlier: &[Sdr]) -> Result<Sdr, Fault> {
        let mut taken: Vec<_> = earlier.iter().flat_map(Sdr::devices).cloned().collect();
        let mut device = |text: &Name| {
            let args: DeviceArgs = text.get_ref().parse().map_err(|e| Fault::at(text, e))?;
            if taken.contains(&args) {
                let problem = "this device is named twice; tell two apart with serial=, \
                               or list all the radios of one in a single [[sdr]]";
                return Err(Fault::at(text, problem));
            }
            taken.push(args.clone());
            Ok(args)
        };
        let name = match &self.name {
            Some(name) => checked(name)?,
            None => site.radios[radios[0].0].name.clone(),
        };
        let mut sdr = Sdr::new(&name, device(&self.device)?);
        sdr.tx_device = self.tx_device.as_ref().map(device).transpose()?;
        sdr.radios = radios;
        sdr.frontend = whole(self.frontend.as_ref(), "frontend", [0, 15], 0)?;
        sdr.rate = hertz(self.rate.as_ref(), 1e5..=2.5e8, "sample rate", "2M")?;
        sdr.center = hertz(self.center.as_ref(), 1e6..=1e10, "frequency", "868.3MHz")?;
        sdr.ppm = number(self.ppm.as_ref(), "ppm", -500.0..=500.0)?.unwrap_or(0.0);
        let path = |gain: &Option<_>, antenna: &Option<String>| {
            Ok::<_, Fault>(Path {
                gain: number(gain.as_ref(), "dB", -100.0..=150.0)?,
                antenna: antenna.clone(),
            })
        };
        sdr.rx = path(&self.gain, &self.antenna)?;
        sdr.tx = path(&self.tx_gain, &self.tx_antenna)?;
        if let Some(latency) = &self.latency {
            sdr.latency = latency.short_span(Span(100), Span::millis(100))?;
        }
        if let Some(padding) = &self.padding {
            sdr.padding = padding.short_span(Span::ZERO, Span::millis(20))?;
        }
        Ok(sdr)
    }

    fn radios(&self, site: &Site, earlier: &[Sdr]) -> Result<Vec<RadioId>, Fault> {
        let mut radios = Vec::new();
        for name in self.radios.iter().flat_map(Names::to_vec) {
            let id = radios::find(site, &name)?;
            if radios.contains(&id) || earlier.iter().any(|sdr| sdr.radios.contains(&id)) {
                let problem = format!("radio {} has an SDR already", name.get_ref());
                return Err(Fault::at(&name, problem));
            }
            radios.push(id);
        }
        if radios.is_empty() {
            let span = self.radios.as_ref().map(|names| names.0.span());
            return Err(Fault {
                span: span.or(Some(self.device.span())),
                message: "an SDR needs a radio to serve, in `radios`".into(),
            });
        }
        Ok(radios)
    }
}

fn hertz(
    value: Option<&Quantity>,
    range: RangeInclusive<f64>,
    what: &str,
    example: &str,
) -> Result<Option<f64>, Fault> {
    let Some(value) = value else { return Ok(None) };
    match value.hertz()? {
        hertz if range.contains(&hertz) => Ok(Some(hertz)),
        hertz => Err(Fault::at(
            &value.0,
            format!("{hertz} Hz is no {what} of an SDR; write it like {example:?}"),
        )),
    }
}

/// A number, bare or as text with its `unit`.
fn number(
    value: Option<&Spanned<toml::Value>>,
    unit: &str,
    range: RangeInclusive<f64>,
) -> Result<Option<f64>, Fault> {
    let Some(value) = value else { return Ok(None) };
    let number = match value.get_ref() {
        toml::Value::String(text) => {
            let text = folded(text).replace(['−', '–'], "-");
            let digits = text.strip_suffix(&folded(unit)).unwrap_or(&text);
            digits.trim().parse().ok()
        }
        toml::Value::Integer(whole) => Some(*whole as f64),
        other => other.as_float(),
    };
    let (least, most) = (range.start(), range.end());
    let problem = format!("this must be a number of {unit}, from {least} to {most}, like 2.5");
    match number {
        Some(number) if range.contains(&number) => Ok(Some(number)),
        _ => Err(Fault::at(value, problem)),
    }
}

impl Sdr {
    /// `device` with the default settings, and no radios.
    pub fn new(name: &str, device: DeviceArgs) -> Self {
        Self {
            name: name.to_owned(),
            device,
            tx_device: None,
            radios: Vec::new(),
            frontend: 0,
            rate: None,
            center: None,
            ppm: 0.0,
            rx: Path::default(),
            tx: Path::default(),
            latency: Span(500),
            padding: Span(200),
        }
    }

    /// Its device, and then the one that transmits for it, if there is one.
    pub fn devices(&self) -> impl Iterator<Item = &DeviceArgs> {
        [&self.device].into_iter().chain(&self.tx_device)
    }
}

impl FromStr for DeviceArgs {
    type Err = DeviceArgsError;

    fn from_str(text: &str) -> Result<Self, DeviceArgsError> {
        // Drivers take their arguments as C strings.
        if text.contains(|c: char| c.is_control() && !c.is_whitespace()) {
            return Err(DeviceArgsError("it holds a control character".into()));
        }
        let mut keys = BTreeMap::new();
        for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
            let (key, value) = (pair.split_once('='))
                .ok_or_else(|| DeviceArgsError(format!("{:?} is not key=value", pair.trim())))?;
            let key = match key.trim() {
                key if key.eq_ignore_ascii_case("driver") => "driver".to_owned(),
                key => key.to_owned(),
            };
            let value = value.trim().to_owned();
            if keys.insert(key.clone(), value).is_some() {
                return Err(DeviceArgsError(format!("{key} is given twice")));
            }
        }
        // Without one, SoapySDR searches the network and may take a sound card.
        let driver = (keys.remove("driver").filter(|driver| !driver.is_empty()))
            .ok_or_else(|| DeviceArgsError("it names no driver".into()))?;
        Ok(Self {
            driver: driver.to_lowercase(),
            keys,
        })
    }
}

impl fmt::Display for DeviceArgs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "driver={}", self.driver)?;
        (self.keys.iter()).try_for_each(|(key, value)| write!(f, ",{key}={value}"))
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entry = REGIONS.iter().find(|(_, region)| region == self);
        f.write_str(entry.map_or("?", |(name, _)| name))
    }
}
