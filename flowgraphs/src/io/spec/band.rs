//! Specs that stand for many channels: `channel=all`, and LoRa's `plan=`.

use super::error::SpecError;
use super::settings::{Settings, bandwidth, one_of};

/// Evenly spaced LoRa channels: the first one's frequency and the spacing in kHz, their number,
/// and their bandwidth in kHz.
type Comb = (u32, u32, u32, u32);

/// LoRaWAN's uplink channels. Europe has three that are required; the others are the usual choice.
const PLANS: [(&str, &[Comb]); 2] = [
    ("eu868", &[(867_100, 200, 8, 125), (868_300, 0, 1, 250)]),
    ("us915", &[(902_300, 200, 64, 125), (903_000, 1600, 8, 500)]),
];

/// The spec of each channel, if the PHY `name` with these `settings` stands for many.
pub(super) fn channels(name: &str, mut settings: Settings) -> Result<Vec<String>, SpecError> {
    let own: Vec<String> = match name {
        "ble" | "oqpsk" => {
            let is_all = settings.take("channel", |text| Ok(text == "all"))?;
            let numbers = if name == "ble" { 0..=39 } else { 11..=26 };
            let numbers = numbers.filter(|_| is_all == Some(true));
            numbers.map(|number| format!("channel={number}")).collect()
        }
        "lora" => match settings.take("plan", one_of(PLANS))? {
            Some(plan) => planned(plan, &mut settings)?,
            None => Vec::new(),
        },
        _ => Vec::new(),
    };
    if !own.is_empty() && (settings.has("offset") || settings.has("freq")) {
        return Err(SpecError::PlacedBand);
    }
    let spec = |own: String| format!("{name}:{own}{}", settings.rest());
    Ok(own.into_iter().map(spec).collect())
}

/// The settings of each channel of a plan. `bw=` picks those of one bandwidth.
fn planned(plan: &[Comb], settings: &mut Settings) -> Result<Vec<String>, SpecError> {
    let of_plan = |text: &str| {
        let known = |&hertz: &f64| plan.iter().any(|comb| f64::from(comb.3) * 1e3 == hertz);
        let names = Vec::from_iter(plan.iter().map(|comb| format!("{}k", comb.3)));
        (bandwidth(text).ok().filter(known)).ok_or(format!("this plan's {}", names.join(" or ")))
    };
    let only = settings.take("bw", of_plan)?;
    let open = ["sf", "sync"].into_iter().filter(|key| !settings.has(key));
    let open: String = open.map(|key| format!(",{key}=any")).collect();
    let mut channels = Vec::new();
    for &(first, spacing, count, width) in plan {
        if only.is_none_or(|hertz| hertz == f64::from(width) * 1e3) {
            let megahertz = (0..count).map(|n| f64::from(first + n * spacing) / 1e3);
            channels.extend(megahertz.map(|at| format!("freq={at}M,bw={width}k{open}")));
        }
    }
    Ok(channels)
}
