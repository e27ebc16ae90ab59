//! What may be transmitted: the site's permission, its region's bands, and their duty cycles.
//!
//! ```
//! use tiot::io::sdr::rules::Regulator;
//! use tiot_gateway::site::sdr::{Permission, Region};
//! use tiot_gateway::site::SiteRadio;
//! use tiot_protocol::{Phy, Radio, Span};
//!
//! let link = Radio { phy: Phy::SunFsk { rate: 50_000 }, wake_interval: None };
//! let radio = SiteRadio { name: "fsk".into(), frequency: 868_950_000, link };
//! assert!(Regulator::new(Permission::default()).permit(&radio).is_err());
//!
//! let permission = Permission { region: Some(Region::Eu868), transmit: true };
//! let permit = Regulator::new(permission).permit(&radio)?;
//! assert!(permit.take(Span::secs(3)) && !permit.take(Span::secs(1)));
//! # Ok::<(), tiot::io::sdr::rules::Forbidden>(())
//! ```

mod bands;
mod budget;
mod forecast;
mod regulator;

use tiot_gateway::site::sdr::Region;
use tiot_gateway::site::{RadioId, Site};

pub use bands::{Band, Forbidden};
pub use budget::Budget;
pub use forecast::airtime_of_firing;
pub use regulator::{Permit, Regulator};

/// What the user should know about running a site in a region.
pub fn warnings(region: Region, site: &Site) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut limited = Vec::<(Band, Vec<RadioId>)>::new();
    for (id, radio) in (0..).map(RadioId).zip(&site.radios) {
        match Band::of(region, radio) {
            Err(forbidden) => warnings.push(format!(
                "radio {} will not transmit: {forbidden}",
                radio.name
            )),
            Ok(band) if band.allowance().is_some() => {
                match limited.iter_mut().find(|(other, _)| *other == band) {
                    Some((_, sharers)) => sharers.push(id),
                    None => limited.push((band, vec![id])),
                }
            }
            Ok(_) if region == Region::Us915 && bands::is_narrow(radio.link.phy) => {
                warnings.push(format!(
                    "radio {} stays on one channel narrower than 500 kHz, which 47 CFR 15.247 \
                     does not allow; under 15.249 keep it below about -1 dBm EIRP",
                    radio.name
                ));
            }
            Ok(_) => {}
        }
    }
    let crowded = |(band, sharers): &(Band, Vec<_>)| forecast::warning(site, *band, sharers);
    warnings.extend(limited.iter().filter_map(crowded));
    warnings
}
