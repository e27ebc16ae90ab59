//! The `key=value` list of a spec, and the kinds of value.

use std::ops::RangeInclusive;

use tiot_gateway::quantity::hertz;

use super::error::SpecError;

/// A value, or a description of the values that would have done.
pub(super) type Parsed<T> = Result<T, String>;

/// The settings that have not been taken yet.
#[derive(Clone)]
pub(super) struct Settings {
    given: Vec<(String, String)>,
    /// The keys asked for, to suggest from.
    known: Vec<&'static str>,
}

impl Settings {
    pub(super) fn parse(text: &str) -> Result<Self, SpecError> {
        let mut given: Vec<(String, String)> = Vec::new();
        for setting in text.split(',').map(str::trim).filter(|s| !s.is_empty()) {
            let (key, value) = (setting.split_once('='))
                .ok_or_else(|| SpecError::NotASetting(setting.to_owned()))?;
            let key = normalise(key);
            if given.iter().any(|(earlier, _)| *earlier == key) {
                return Err(SpecError::Repeated(key));
            }
            given.push((key, value.trim().to_owned()));
        }
        let known = Vec::new();
        Ok(Self { given, known })
    }

    /// The value of `key`, if it is given. `parse` gets it in lower case.
    pub(super) fn take<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<Option<T>, SpecError> {
        self.known.push(key);
        let Some(index) = self.given.iter().position(|(given, _)| given == key) else {
            return Ok(None);
        };
        let (_, value) = self.given.remove(index);
        match parse(&value.to_lowercase()) {
            Ok(parsed) => Ok(Some(parsed)),
            Err(wanted) => Err(SpecError::BadValue { key, value, wanted }),
        }
    }

    /// Whether `key` is given, and not yet taken.
    pub(super) fn has(&self, key: &str) -> bool {
        self.given.iter().any(|(given, _)| given == key)
    }

    /// The settings that are not yet taken, each after a comma.
    pub(super) fn rest(&self) -> String {
        let settings = self.given.iter();
        settings
            .map(|(key, value)| format!(",{key}={value}"))
            .collect()
    }

    /// Overwrites `field` if `key` is given.
    pub(super) fn set<T>(
        &mut self,
        key: &'static str,
        field: &mut T,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<(), SpecError> {
        if let Some(value) = self.take(key, parse)? {
            *field = value;
        }
        Ok(())
    }

    /// Fails if a key was not taken.
    pub(super) fn finish(self) -> Result<(), SpecError> {
        let Some((key, _)) = self.given.into_iter().next() else {
            return Ok(());
        };
        let advice = advise(&key, &self.known);
        Err(SpecError::UnknownKey { key, advice })
    }
}

pub(super) fn normalise(name: &str) -> String {
    name.trim().to_lowercase().replace('_', "-")
}

/// Names the choice that `wrong` resembles, if any, and all the choices.
pub(super) fn advise(wrong: &str, choices: &[&str]) -> String {
    let all = format!("choose from {}", choices.join(", "));
    let closest = (choices.iter())
        .map(|choice| (strsim::jaro_winkler(wrong, choice), choice))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match closest {
        Some((0.7.., choice)) => format!("did you mean {choice}? Or {all}"),
        _ => all,
    }
}

/// A whole number, in decimal or after `0x`.
pub(super) fn number<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Fn(&str) -> Parsed<T> {
    move |text| {
        let parsed = match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16),
            None => text.parse(),
        };
        let (min, max) = (range.start(), range.end());
        (parsed.ok().filter(|value| range.contains(value)))
            .and_then(|value| value.try_into().ok())
            .ok_or_else(|| match max {
                0x10000.. => format!("a number from {min} to {max:#x}, with 0x if it is hex"),
                _ => format!("a number from {min} to {max}"),
            })
    }
}

/// `None` for `word`, and else what `parse` gives.
pub(super) fn or_word<T>(
    word: &'static str,
    parse: impl Fn(&str) -> Parsed<T>,
) -> impl Fn(&str) -> Parsed<Option<T>> {
    move |text| match text == word {
        true => Ok(None),
        false => (parse(text).map(Some)).map_err(|wanted| format!("{wanted}, or {word}")),
    }
}

pub(super) fn one_of<T: Copy, const N: usize>(
    choices: [(&'static str, T); N],
) -> impl Fn(&str) -> Parsed<T> {
    move |text| {
        let found = choices.iter().find(|(name, _)| *name == text);
        let names = || choices.map(|(name, _)| name).join(" or ");
        found.map(|(_, value)| *value).ok_or_else(names)
    }
}

pub(super) fn switch(text: &str) -> Parsed<bool> {
    match text {
        "on" | "true" | "yes" | "1" => Ok(true),
        "off" | "false" | "no" | "0" => Ok(false),
        _ => Err("on or off".into()),
    }
}

pub(super) fn offset(text: &str) -> Parsed<f64> {
    hertz(text).map_err(|_| "a frequency such as -2.5M or 200k".into())
}

pub(super) fn positive(text: &str) -> Parsed<f64> {
    (hertz(text).ok().filter(|&value| value > 0.0))
        .ok_or_else(|| "a positive quantity such as 0.5, 125k or 868.1M".into())
}

/// A LoRa bandwidth, in which a data sheet's `41.7k` stands for the chip's 41,666.67 Hz.
pub(super) fn bandwidth(text: &str) -> Parsed<f64> {
    positive(text).map(tiot_blocks::lora::exact_bandwidth)
}
