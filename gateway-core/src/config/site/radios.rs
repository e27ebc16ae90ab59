//! Checks the `[[radio]]` tables.

use tiot_protocol::{Phy, Radio, Span};

use crate::config::tables;
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, Quantity, choice, whole};
use crate::site::{RadioId, Site, SiteRadio, tidy};

const PHYS: [&str; 5] = ["lora", "ble", "oqpsk", "sun-oqpsk", "sun-fsk"];
const ADVERTISING: [f64; 3] = [2402e6, 2426e6, 2480e6];

/// The radio that another table names.
pub(crate) fn find(site: &Site, name: &Name) -> Result<RadioId, Fault> {
    site.find_radio(name.get_ref()).ok_or_else(|| {
        let known = site.radios.iter().map(|radio| radio.name.as_str());
        Fault::unknown(name, "radio", name.get_ref(), known)
    })
}

pub(crate) fn radio(table: &tables::Radio) -> Result<SiteRadio, Fault> {
    let name = tidy(table.name.get_ref());
    // Recordings are named after their radios.
    if !name
        .chars()
        .all(|c| c.is_alphanumeric() || "-_".contains(c))
    {
        return Err(Fault::at(
            &table.name,
            "a radio's name has only letters, digits, - and _",
        ));
    }
    let phy = phy(table)?;
    let frequency = table.frequency.hertz()?;
    if !(1e6..=1e10).contains(&frequency) {
        let problem = format!("{frequency} Hz is no radio frequency; write it like \"868.3MHz\"");
        return Err(Fault::at(&table.frequency.0, problem));
    }
    if phy == Phy::Ble && !ADVERTISING.contains(&frequency) {
        return Err(Fault::at(
            &table.frequency.0,
            "BLE advertises on 2402, 2426 or 2480 MHz",
        ));
    }
    let mut link = Radio {
        phy,
        wake_interval: None,
    };
    if let Some(interval) = &table.wake_interval {
        let least = Span::millis(link.wake_window().0.div_ceil(500));
        link.wake_interval = Some(interval.short_span(least, Span::secs(10))?);
    }
    Ok(SiteRadio {
        name,
        frequency: frequency.round() as u64,
        link,
    })
}

fn phy(table: &tables::Radio) -> Result<Phy, Fault> {
    let name = choice(&table.phy, "PHY", &PHYS.map(|name| (name, name)))?;
    let phy = match name {
        "lora" => lora(table)?,
        "ble" => Phy::Ble,
        "oqpsk" => Phy::Oqpsk,
        "sun-oqpsk" => Phy::SunOqpsk,
        _ => Phy::SunFsk {
            rate: one_of(table.rate.as_ref(), "rate", &[50, 100, 150, 200])?.unwrap_or(50_000),
        },
    };
    for (key, owner, span) in [
        ("sf", "lora", table.sf.as_ref().map(|value| value.span())),
        (
            "bandwidth",
            "lora",
            table.bandwidth.as_ref().map(|value| value.0.span()),
        ),
        (
            "coding_rate",
            "lora",
            table.coding_rate.as_ref().map(|value| value.span()),
        ),
        (
            "rate",
            "sun-fsk",
            table.rate.as_ref().map(|value| value.0.span()),
        ),
    ] {
        if span.is_some() && owner != name {
            let message = format!("{key} is a setting of {owner}, not of {name}");
            return Err(Fault { span, message });
        }
    }
    Ok(phy)
}

fn lora(table: &tables::Radio) -> Result<Phy, Fault> {
    let coding_rate = match &table.coding_rate {
        None => 5,
        Some(text) => (5..=8)
            .find(|rate| text.get_ref().trim() == format!("4/{rate}"))
            .ok_or_else(|| Fault::at(text, "coding_rate must be \"4/5\" to \"4/8\""))?,
    };
    let bandwidth = one_of(table.bandwidth.as_ref(), "bandwidth", &[125, 250, 500])?;
    Ok(Phy::Lora {
        sf: whole(table.sf.as_ref(), "sf", [7, 12], 9)?,
        bandwidth: bandwidth.unwrap_or(500_000),
        coding_rate,
    })
}

/// A rate that is one of `thousands`, times 1,000.
fn one_of(value: Option<&Quantity>, key: &str, thousands: &[u32]) -> Result<Option<u32>, Fault> {
    let Some(value) = value else { return Ok(None) };
    let hertz = value.hertz()?;
    let found = thousands
        .iter()
        .map(|k| k * 1000)
        .find(|&rate| f64::from(rate) == hertz);
    found.map(Some).ok_or_else(|| {
        let choices: Vec<_> = thousands.iter().map(|k| format!("\"{k}k\"")).collect();
        Fault::at(
            &value.0,
            format!("{key} must be one of {}", choices.join(", ")),
        )
    })
}
