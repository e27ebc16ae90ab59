//! The `[[node.input]]` and `[[node.output]]` tables, which bind handlers to lines and programs.

use tiot_protocol::{HandlerId, Span};
use toml::Spanned;

use crate::config::tables::InputTable;
use crate::config::tables::OutputTable;
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, Names, Quantity, choice, whole};
use crate::site::{Device, position};

const DEBOUNCE: Span = Span::millis(50);
const TIMEOUT: Span = Span::secs(60);
const ATTEMPTS: u32 = 5;
const MAX_ATTEMPTS: u32 = 1_000_000;
const MAX_INPUTS: usize = 256;
const LONGEST: Span = Span::secs(3600);

/// Something that makes a handler's events happen.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Input {
    /// The handler.
    pub handler: HandlerId,
    /// What is watched.
    pub source: Source,
}

/// What an input watches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// The edges of a GPIO line. Two inputs may share one, for its two edges.
    Line {
        /// The line.
        line: u32,
        /// Whether an event is the line going high, or low.
        rising: bool,
        /// The resistor that holds the line while nothing drives it.
        pull: Option<Pull>,
        /// Edges that follow each other within this time are one change.
        debounce: Span,
    },
    /// A program and its arguments. Each line that it prints is an event.
    Program(Vec<String>),
}

/// A line's bias.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pull {
    /// Towards high.
    Up,
    /// Towards low.
    Down,
}

/// What carries out a handler's commands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Output {
    /// The handler.
    pub handler: HandlerId,
    /// What is done.
    pub effect: Effect,
    /// Whether it is done again when a restart leaves open whether it was finished.
    pub repeatable: bool,
    /// How often it is tried before its command has failed.
    pub attempts: u32,
}

/// What an output does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It drives a GPIO line.
    Line {
        /// The line.
        line: u32,
        /// The level.
        high: bool,
        /// After this long the line goes to the other level.
        pulse: Option<Span>,
    },
    /// It runs a program to its end.
    Program {
        /// The program and its arguments.
        words: Vec<String>,
        /// After this long the program is killed.
        timeout: Span,
    },
}

/// `taken` has the lines that the radio uses.
pub(crate) fn resolve(
    device: &Device,
    input_tables: &[InputTable],
    output_tables: &[OutputTable],
    mut taken: Vec<u32>,
) -> Result<(Vec<Input>, Vec<Output>), Fault> {
    if let Some(table) = input_tables.get(MAX_INPUTS) {
        return Err(Fault::too_many(&table.handler, MAX_INPUTS, "input"));
    }
    let (mut inputs, mut outputs) = (Vec::<Input>::new(), Vec::<Output>::new());
    let in_use = |place, line| Fault::at(place, format!("GPIO line {line} has another use"));
    let mut watched = Vec::new();
    for table in input_tables {
        let input = table.resolve(device)?;
        if let Source::Line {
            line,
            pull,
            debounce,
            ..
        } = input.source
        {
            if taken.contains(&line) {
                return Err(in_use(&table.handler, line));
            } else if watched
                .iter()
                .any(|&(other, how)| other == line && how != (pull, debounce))
            {
                let problem = "the inputs of one line need the same `pull` and `debounce`";
                return Err(Fault::at(&table.handler, problem));
            }
            watched.push((line, (pull, debounce)));
        }
        inputs.push(input);
    }
    taken.extend(watched.iter().map(|(line, _)| line));
    for table in output_tables {
        let output = table.resolve(device)?;
        if outputs.iter().any(|other| other.handler == output.handler) {
            return Err(Fault::at(
                &table.handler,
                "this handler has an output already",
            ));
        } else if let Effect::Line { line, .. } = output.effect
            && taken.contains(&line)
        {
            return Err(in_use(&table.handler, line));
        }
        outputs.push(output);
    }
    Ok((inputs, outputs))
}

impl InputTable {
    fn resolve(&self, device: &Device) -> Result<Input, Fault> {
        let for_line = self.edge.is_some() || self.pull.is_some() || self.debounce.is_some();
        let source = match (&self.gpio, &self.run) {
            (Some(_), None) => Source::Line {
                line: line(self.gpio.as_ref(), "gpio", 0)?,
                rising: option(
                    self.edge.as_ref(),
                    "edge",
                    &[("rising", true), ("falling", false)],
                )?
                .unwrap_or(true),
                pull: option(
                    self.pull.as_ref(),
                    "pull",
                    &[("up", Pull::Up), ("down", Pull::Down)],
                )?,
                debounce: short_span(self.debounce.as_ref(), Span::ZERO)?.unwrap_or(DEBOUNCE),
            },
            (None, Some(_)) if for_line => {
                let problem = "`edge`, `pull` and `debounce` go with `gpio`";
                return Err(Fault::at(&self.handler, problem));
            }
            (None, Some(run)) => Source::Program(words(run)?),
            _ => {
                return Err(Fault::at(
                    &self.handler,
                    "an input has either `gpio` or `run`",
                ));
            }
        };
        Ok(Input {
            handler: handler(device, &self.handler)?,
            source,
        })
    }
}

impl OutputTable {
    fn resolve(&self, device: &Device) -> Result<Output, Fault> {
        let fault = |problem| Err(Fault::at(&self.handler, problem));
        let effect = match (&self.gpio, &self.run) {
            (Some(_), None) if self.timeout.is_some() => return fault("`timeout` goes with `run`"),
            (Some(_), None) => Effect::Line {
                line: line(self.gpio.as_ref(), "gpio", 0)?,
                high: option(
                    self.level.as_ref(),
                    "level",
                    &[("high", true), ("low", false)],
                )?
                .unwrap_or(true),
                pulse: short_span(self.pulse.as_ref(), Span::millis(1))?,
            },
            (None, Some(_)) if self.level.is_some() || self.pulse.is_some() => {
                return fault("`level` and `pulse` go with `gpio`");
            }
            (None, Some(run)) => Effect::Program {
                words: words(run)?,
                timeout: match &self.timeout {
                    Some(timeout) => timeout.span(Span::millis(1), LONGEST)?,
                    None => TIMEOUT,
                },
            },
            _ => return fault("an output has either `gpio` or `run`"),
        };
        let steady = matches!(effect, Effect::Line { pulse: None, .. });
        Ok(Output {
            handler: handler(device, &self.handler)?,
            effect,
            repeatable: self.repeatable.unwrap_or(steady),
            attempts: whole(
                self.attempts.as_ref(),
                "attempts",
                [1, MAX_ATTEMPTS],
                ATTEMPTS,
            )?,
        })
    }
}

fn handler(device: &Device, place: &Name) -> Result<HandlerId, Fault> {
    let names = || device.handlers.iter().map(|handler| &handler.name);
    let found = position(names(), place.get_ref()).map(|position| HandlerId(position as u8));
    found.ok_or_else(|| {
        let what = format!("handler of {} named", device.name);
        Fault::unknown(place, &what, place.get_ref(), names().map(String::as_str))
    })
}

fn short_span(value: Option<&Quantity>, least: Span) -> Result<Option<Span>, Fault> {
    value
        .map(|value| value.short_span(least, LONGEST))
        .transpose()
}

fn words(run: &Names) -> Result<Vec<String>, Fault> {
    let words: Vec<_> = run.to_vec().into_iter().map(Spanned::into_inner).collect();
    let is_line = run
        .lone()
        .is_some_and(|text| text.contains(char::is_whitespace));
    if is_line || words.first().is_none_or(String::is_empty) || words.concat().contains('\0') {
        let problem =
            "no shell reads `run`, so list the program and each argument: [\"echo\", \"on\"]";
        return Err(Fault::at(&run.0, problem));
    }
    Ok(words)
}

pub(super) fn line(value: Option<&Spanned<i64>>, key: &str, default: u32) -> Result<u32, Fault> {
    whole(value, key, [0, u16::MAX.into()], default)
}

/// What the value stands for, if there is one.
pub(super) fn option<T: Copy>(
    value: Option<&Name>,
    what: &str,
    choices: &[(&str, T)],
) -> Result<Option<T>, Fault> {
    value.map(|word| choice(word, what, choices)).transpose()
}
