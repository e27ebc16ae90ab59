//! `tiot commands`, `why-not`, `log` and `readings`.

use std::time::Duration;

use tiot_gateway::history::{EventIndex, UnixTime};
use tiot_gateway::http::MAX_PAGE;
use tiot_gateway::provenance::{self, CommandFilter, Event, Page, Replayer, printable};
use tiot_gateway::quantity;
use tracing::warn;

use super::source::{Ledger, Source, query};
use crate::cli::failure::Failure;
use crate::cli::output::{print, print_json};

#[derive(clap::Args)]
pub(in crate::cli) struct Commands {
    #[command(flatten)]
    source: Source,
    /// Only those whose actions are still awaited
    #[arg(long)]
    open: bool,
    /// Only those that this event called for
    #[arg(long, value_name = "EVENT")]
    cause: Option<String>,
    /// Only those that were open at this time, or issued after it
    #[arg(long, value_name = "TIME")]
    since: Option<UnixTime>,
    /// Only the newest so many. A server gives at most 1000
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    limit: usize,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(in crate::cli) struct WhyNot {
    /// The action that was expected
    #[arg(value_name = "DEVICE:HANDLER")]
    target: String,
    #[command(flatten)]
    source: Source,
    /// By when it should have happened [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<UnixTime>,
    /// How far to look back from then
    #[arg(long, value_name = "DURATION", default_value = "5min", value_parser = quantity::duration)]
    window: Duration,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Log {
    #[command(flatten)]
    source: Source,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Readings {
    /// Whose values
    #[arg(value_name = "DEVICE:HANDLER")]
    target: String,
    #[command(flatten)]
    source: Source,
    /// Only the one that was the latest at this time
    #[arg(long, value_name = "TIME", conflicts_with_all = ["since", "until"])]
    at: Option<UnixTime>,
    /// Only those from this time on
    #[arg(long, value_name = "TIME")]
    since: Option<UnixTime>,
    /// Only those before this time
    #[arg(long, value_name = "TIME")]
    until: Option<UnixTime>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Print CSV: time, value, unit and id
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

impl Commands {
    pub fn run(self) -> Result<(), Failure> {
        let mut filter = CommandFilter::default();
        (filter.open, filter.cause, filter.since) = (self.open, self.cause, self.since);
        let found = match self.source.open()? {
            Ledger::Local(view) => Replayer::default().commands(&view, &filter, self.limit)?,
            Ledger::Remote(remote) => {
                let limit = text(Some(self.limit.min(MAX_PAGE)));
                let (open, since) = (text(Some(filter.open)), text(filter.since));
                remote.json(
                    "commands",
                    &query([
                        ("open", open),
                        ("cause", filter.cause),
                        ("since", since),
                        ("limit", limit),
                    ]),
                )?
            }
        };
        if found.earlier > 0 {
            warn!("{} earlier commands are left out", found.earlier);
        }
        found.commands.iter().try_for_each(|command| {
            if self.json {
                return print(&format!("{}\n", serde_json::to_string(command)?));
            }
            let value = command
                .value
                .as_ref()
                .map_or(String::new(), |it| format!(" = {it}"));
            let end = command
                .event
                .iter()
                .chain(&command.reason)
                .map(|it| format!("; {it}"));
            let (causes, end) = (command.causes.join(" and "), String::from_iter(end));
            let line = format!(
                "{:<16}  {:<9}  {}{value}, for {causes}{end}",
                command.id, command.state, command.target
            );
            print(&format!("{}\n", printable(&line)))
        })
    }
}

impl WhyNot {
    pub fn run(self) -> Result<(), Failure> {
        let answer = match self.source.open()? {
            Ledger::Local(view) => {
                let at = self.at.unwrap_or_else(UnixTime::now);
                Replayer::default().why_not(&view, &self.target, at, self.window.into())?
            }
            Ledger::Remote(remote) => {
                let window = Some(format!("{}s", self.window.as_secs_f64()));
                remote.json(
                    "why-not",
                    &query([
                        ("target", Some(self.target)),
                        ("at", text(self.at)),
                        ("window", window),
                    ]),
                )?
            }
        };
        if self.json {
            print_json(&answer)
        } else {
            print(&answer.to_string())
        }
    }
}

impl Log {
    pub fn run(self) -> Result<(), Failure> {
        let (ledger, mut cursor) = (self.source.open()?, Some(0));
        while let Some(from) = cursor {
            let page = match &ledger {
                Ledger::Local(view) => provenance::log(view, from, MAX_PAGE)?,
                Ledger::Remote(remote) => remote.json("log", &[("cursor", from.to_string())])?,
            };
            for line in &page.lines {
                let row = format!(
                    "{:>7}  {}  {:<8}  {}",
                    line.block, line.time, line.kind, line.detail
                );
                print(&format!(
                    "{}\n",
                    if self.json {
                        serde_json::to_string(line)?
                    } else {
                        printable(&row)
                    }
                ))?;
            }
            cursor = ledger.advancing(from, page.next)?;
        }
        Ok(())
    }
}

impl Readings {
    pub fn run(self) -> Result<(), Failure> {
        let (ledger, mut cursor) = (self.source.open()?, Some(0));
        let form = (self.json, self.csv);
        let mut heading = if self.csv { "time,value,unit,id\n" } else { "" };
        while let Some(from) = cursor {
            let (events, next) = match (&ledger, self.at) {
                (Ledger::Local(view), Some(at)) => (
                    Vec::from_iter(provenance::reading_at(view, &self.target, at)?),
                    None,
                ),
                (Ledger::Local(view), None) => {
                    let page = (Some(EventIndex(from)), MAX_PAGE);
                    let page =
                        provenance::readings(view, &self.target, [self.since, self.until], page)?;
                    (page.events, page.next)
                }
                (Ledger::Remote(remote), at) => {
                    let (since, until) = (text(self.since), text(self.until));
                    let query = query([
                        ("target", Some(self.target.clone())),
                        ("at", text(at)),
                        ("since", since),
                        ("until", until),
                        ("cursor", text(Some(from))),
                        ("limit", text(Some(MAX_PAGE))),
                    ]);
                    let page: Page = remote.json("readings", &query)?;
                    (page.events, page.next)
                }
            };
            if let Some(at) = self.at.filter(|_| events.is_empty()) {
                warn!("{} had no event by {at}", printable(&self.target));
            }
            let rows = events
                .iter()
                .map(|event| row(event, form))
                .collect::<Result<String, _>>()?;
            print(&format!("{}{rows}", std::mem::take(&mut heading)))?;
            cursor = ledger.advancing(from, next.map(|it| it.0))?;
        }
        Ok(())
    }
}

fn row(event: &Event, (json, csv): (bool, bool)) -> Result<String, serde_json::Error> {
    let (time, unit) = (
        event.happened.unwrap_or(event.time),
        event.unit.as_deref().unwrap_or_default(),
    );
    let value = text(event.value.as_ref()).unwrap_or_default();
    Ok(if json {
        serde_json::to_string(event)? + "\n"
    } else if csv {
        let value = if event.value.as_ref().is_some_and(|it| it.is_text()) {
            cell(&value)
        } else {
            value
        };
        format!("{time},{value},{},{}\n", cell(unit), cell(&event.id))
    } else {
        printable(&format!("{time}  {value:>12} {unit:<4}  {}", event.id)) + "\n"
    })
}

/// Text as a cell of CSV that no spreadsheet takes for a formula.
fn cell(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@']) {
        "'"
    } else {
        ""
    };
    match printable(text) {
        text if text.contains([',', '"', ';']) => {
            format!("\"{guard}{}\"", text.replace('"', "\"\""))
        }
        text => format!("{guard}{text}"),
    }
}
