//! What recording programs put in a file's name.

use std::path::Path;

use tiot_gateway::quantity::hertz;

use super::datatype::Datatype;

/// A lower frequency in a name is more likely a rate or a bandwidth than the centre.
const LOWEST_CENTER: f64 = 100e6;

/// What a name says.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Named {
    pub(super) datatype: Option<Datatype>,
    pub(super) rate: Option<f64>,
    pub(super) center: Option<f64>,
}

impl Named {
    /// With what it leaves open taken from `other`.
    pub(super) fn or(self, other: Self) -> Self {
        Self {
            datatype: self.datatype.or(other.datatype),
            rate: self.rate.or(other.rate),
            center: self.center.or(other.center),
        }
    }
}

/// The extension in lower case; empty if there is none.
pub(super) fn extension(path: &Path) -> String {
    let extension = path.extension().unwrap_or_default();
    extension.to_string_lossy().to_lowercase()
}

pub(super) fn parse(path: &Path) -> Named {
    let stem = path.file_stem().unwrap_or_default();
    let mut stem = stem.to_string_lossy().to_lowercase();
    let extension = extension(path);
    if let Some(named) = gqrx(&stem) {
        return named;
    }
    if extension.starts_with("complex") {
        stem = restore_decimal_points(&stem);
    }
    let words: Vec<&str> = stem
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '.')
        .collect();
    let with_unit = |unit: &'static str| {
        let words = words.iter().filter(move |word| word.ends_with(unit));
        words.filter_map(|word| hertz(word).ok().filter(|&value| value > 0.0))
    };
    // rtl_433 marks the centre by a bare `M` and the rate by a bare `k`.
    let mut frequencies = with_unit("hz").chain(with_unit("m"));
    Named {
        datatype: datatype(&extension),
        rate: (with_unit("sps").next_back()).or_else(|| with_unit("k").next_back()),
        center: frequencies.find(|&frequency| frequency >= LOWEST_CENTER),
    }
}

fn datatype(extension: &str) -> Option<Datatype> {
    let name = match extension {
        "cfile" | "complex" => "cf32",
        // Universal Radio Hacker counts the bits of I and Q together.
        "complex16s" => "cs8",
        "complex16u" => "cu8",
        "complex32s" => "cs16",
        "complex32u" => "cu16",
        other => other,
    };
    name.parse().ok()
}

/// `gqrx_DATE_TIME_CENTRE_RATE_fc`, to which users add words at either end.
fn gqrx(stem: &str) -> Option<Named> {
    let words: Vec<&str> = stem.split(|c: char| !c.is_ascii_alphanumeric()).collect();
    let number = |word: &str| word.parse::<u64>().ok().map(|value| value as f64);
    words.windows(3).find_map(|three| {
        (three[2] == "fc" && stem.contains("gqrx")).then_some(Named {
            datatype: Some(Datatype::CF32),
            center: Some(number(three[0])?).filter(|&center| center > 0.0),
            rate: Some(number(three[1])?).filter(|&rate| rate > 0.0),
        })
    })
}

/// Universal Radio Hacker writes `433.92MHz` as `433_92MHz`, between hyphens.
fn restore_decimal_points(stem: &str) -> String {
    let restore = |part: &str| {
        let dotted = part.replace('_', ".");
        let has_unit = part.ends_with("hz") || part.ends_with("sps");
        if has_unit && hertz(&dotted).is_ok() {
            dotted
        } else {
            part.to_owned()
        }
    };
    stem.split('-').map(restore).collect::<Vec<_>>().join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_of_the_common_programs() {
        // Zero and the empty string stand for unknown.
        for (name, datatype, rate, center) in [
            (
                "gqrx_20250301_101500_868300000_2000000_fc.raw",
                "cf32",
                2e6,
                868.3e6,
            ),
            (
                "gqrx_20250301_101500_27000000_250000_fc (1).raw",
                "cf32",
                250e3,
                27e6,
            ),
            ("gqrx_20250301_101500_0_0_fc.raw", "cf32", 0.0, 0.0),
            ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
            ("g017_868M_1024k.CS16", "cs16", 1.024e6, 868e6),
            ("door_915MHz_2.4Msps.cs8", "cs8", 2.4e6, 915e6),
            ("fsk_50k_8msps.cfile", "cf32", 8e6, 0.0),
            (
                "SDRSharp_20250301_101500Z_868100000Hz_IQ.wav",
                "",
                0.0,
                868.1e6,
            ),
            (
                "HackRF-20250301_101500-2_425GHz-2_5MSps-2MHz.complex16s",
                "cs8",
                2.5e6,
                2425e6,
            ),
            ("ble_4M.complex", "cf32", 0.0, 0.0),
            ("bw125k_alarm.bin", "", 0.0, 0.0),
        ] {
            let wanted = Named {
                datatype: datatype.parse().ok(),
                rate: (rate > 0.0).then_some(rate),
                center: (center > 0.0).then_some(center),
            };
            assert_eq!(parse(Path::new(name)), wanted, "{name}");
        }
    }
}
