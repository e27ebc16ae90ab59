//! Quantities as people type them: `2e6`, `2M`, `868.3 MHz`, `500k`, `15s`.

use std::time::Duration;

/// Text that is not the quantity that was wanted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {wanted}{}", hint(text))]
pub struct QuantityError {
    text: String,
    wanted: &'static str,
}

/// A frequency or a rate, which may be negative.
///
/// ```
/// assert_eq!(tiot_gateway::quantity::hertz("868.3 MHz"), Ok(868_300_000.0));
/// ```
pub fn hertz(text: &str) -> Result<f64, QuantityError> {
    const UNITS: [&str; 9] = [
        "hz", "sps", "s/s", "bps", "b/s", "bit/s", "chip/s", "bd", "baud",
    ];
    let parsed = split(text).and_then(|(number, unit)| {
        let prefix = UNITS.iter().find_map(|name| unit.strip_suffix(name));
        // No radio works in millihertz, so `mhz` in any letter case is megahertz.
        let exponent = match prefix.unwrap_or(&unit) {
            "" => 0,
            "k" => 3,
            "m" => 6,
            "g" => 9,
            _ => return None,
        };
        // Scaling in decimal keeps 868.3 MHz a whole number of hertz.
        let value: f64 = format!("{number}e{exponent}").parse().ok()?;
        value.is_finite().then_some(value)
    });
    parsed.ok_or_else(|| QuantityError {
        text: text.to_owned(),
        wanted: "a frequency or rate such as 2e6, 500k or 868.3MHz",
    })
}

/// A length of time. A bare number is in seconds.
pub fn duration(text: &str) -> Result<Duration, QuantityError> {
    let parsed = split(text).and_then(|(number, unit)| {
        let seconds = match unit.as_str() {
            // The micro sign, and the Greek letter.
            "us" | "\u{b5}s" | "\u{3bc}s" => 1e-6,
            "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
            "" | "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            // To many, that is a month.
            "m" if text.contains('M') => return None,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            _ => return None,
        };
        Duration::try_from_secs_f64(number * seconds).ok()
    });
    parsed.ok_or_else(|| QuantityError {
        text: text.to_owned(),
        wanted: "a length of time such as 250ms, 15s, 10min or 2h",
    })
}

/// A comma parts decimals for some and thousands for others, so it is not guessed at.
fn hint(text: &str) -> &'static str {
    let number = text.trim().trim_end_matches(|c: char| !c.is_ascii_digit());
    let is_grouped = |c: char| c.is_ascii_digit() || c.is_whitespace() || ",.'’-".contains(c);
    match number.chars().all(is_grouped) && !number.is_empty() && number.parse::<f64>().is_err() {
        true => "; write decimals with a point, and nothing between thousands",
        false => "",
    }
}

/// The leading number, and the unit after it in lower case.
fn split(text: &str) -> Option<(f64, String)> {
    let text = text.trim().replace('_', "").replace(['−', '–'], "-");
    let end = text.rfind(|c: char| c.is_ascii_digit() || c == '.')? + 1;
    let (number, unit) = text.split_at(end);
    Some((number.parse().ok()?, unit.trim().to_lowercase()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_in_every_spelling() {
        for text in [
            "2e6",
            "2M",
            "2MHz",
            "2 mhz",
            "2000k",
            "2_000_000",
            "2MS/s",
            "0.002G",
        ] {
            assert_eq!(hertz(text), Ok(2e6), "{text}");
        }
        assert_eq!(hertz("-2.5M"), Ok(-2.5e6));
        for text in ["", "M", "2,5M", "2 parsecs", "inf", "NaN", "1e999", "15s"] {
            assert!(hertz(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_in_every_spelling() {
        for text in [
            "90",
            "90s",
            "1.5min",
            "1.5 m",
            "90000ms",
            "90\u{a0}Seconds",
            "9e7\u{3bc}s",
        ] {
            assert_eq!(duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in ["-1s", "soon", "1e30d", "5 kHz", "1M", "1,5s", "1h30m"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
