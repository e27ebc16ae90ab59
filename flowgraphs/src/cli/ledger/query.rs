//! `tiot events`, `why`, `effects` and `order`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use tiot_gateway::history::{EventIndex, UnixTime};
use tiot_gateway::http::MAX_PAGE;
use tiot_gateway::ledger::{Error, View};
use tiot_gateway::provenance::{self, Event, Filter, Format, Graph, Ordering, Page, printable};

use super::source::{Ledger, Source, query};
use crate::cli::failure::Failure;
use crate::cli::output::{print, print_json};

const HEADINGS: &str = "  INDEX  TIME                           BLOCK  CHAIN         EVENT\n";

#[derive(clap::Args)]
pub(in crate::cli) struct Events {
    #[command(flatten)]
    source: Source,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Only this device's events
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// Only the events of handlers with this name
    #[arg(long, value_name = "NAME")]
    handler: Option<String>,
    /// Only this chain's events
    #[arg(long, value_name = "NAME")]
    chain: Option<String>,
    /// Only events from this time on, such as 2026-03-01T18:30:00Z
    #[arg(long, value_name = "TIME")]
    since: Option<UnixTime>,
    /// Only events before this time
    #[arg(long, value_name = "TIME")]
    until: Option<UnixTime>,
    /// Start with the newest
    #[arg(long)]
    reverse: bool,
    /// Stop after this many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Trace {
    /// device:handler:counter, or device:handler for its latest occurrence
    #[arg(value_name = "EVENT", required = true)]
    events: Vec<String>,
    #[command(flatten)]
    source: Source,
    /// The form of the answer
    #[arg(long, default_value = "text")]
    #[arg(value_parser = PossibleValuesParser::new(Format::all_names()).try_map(|name| name.parse::<Format>()))]
    format: Format,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Order {
    /// device:handler:counter, or device:handler for its latest occurrence
    a: String,
    /// The other event
    b: String,
    #[command(flatten)]
    source: Source,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Events {
    pub fn run(self) -> Result<(), Failure> {
        let ledger = self.source.open()?;
        let filter = Filter {
            device: self.device,
            handler: self.handler,
            chain: self.chain,
            since: self.since,
            until: self.until,
            newest_first: self.reverse,
        };
        let (mut cursor, mut wanted) = (None, self.limit.unwrap_or(usize::MAX));
        while wanted > 0 {
            let Page { events, next, .. } = page(&ledger, &filter, cursor, wanted.min(MAX_PAGE))?;
            let mut lines = String::new();
            if !self.json && cursor.is_none() {
                lines += HEADINGS;
            }
            for event in events.iter().take(wanted) {
                lines += &match self.json {
                    true => serde_json::to_string(event)?,
                    false => row(event),
                };
                lines.push('\n');
            }
            print(&lines)?;
            wanted = wanted.saturating_sub(events.len());
            cursor = next;
            if cursor.is_none() {
                break;
            }
        }
        Ok(())
    }
}

fn page(
    ledger: &Ledger,
    filter: &Filter,
    cursor: Option<EventIndex>,
    limit: usize,
) -> Result<Page, Error> {
    let remote = match ledger {
        Ledger::Local(view) => return provenance::list(view, filter, cursor, limit),
        Ledger::Remote(remote) => remote,
    };
    let query = query([
        ("device", filter.device.clone()),
        ("handler", filter.handler.clone()),
        ("chain", filter.chain.clone()),
        ("since", filter.since.map(|time| time.to_string())),
        ("until", filter.until.map(|time| time.to_string())),
        ("reverse", Some(filter.newest_first.to_string())),
        ("cursor", cursor.map(|cursor| cursor.to_string())),
        ("limit", Some(limit.to_string())),
    ]);
    let page: Page = remote.json("events", &query)?;
    match (cursor, page.next) {
        (Some(this), Some(next)) if this == next || (next < this) != filter.newest_first => {
            Err(remote.unexpected("its pages do not advance"))
        }
        _ => Ok(page),
    }
}

fn row(event: &Event) -> String {
    let reason = match (&event.target, &event.causes[..]) {
        (Some(target), _) => format!(", asking for {target}"),
        (None, []) => String::new(),
        (None, causes) => format!(", caused by {}", causes.join(" and ")),
    };
    let chain = event.chain.as_deref().unwrap_or("-");
    printable(&format!(
        "{:>7}  {}  {:>7}  {chain:<12}  {}{reason}",
        event.index,
        event.time,
        event.block,
        event.label()
    ))
}

impl Trace {
    pub fn why(self) -> Result<(), Failure> {
        self.run("why", provenance::why)
    }

    pub fn effects(self) -> Result<(), Failure> {
        self.run("effects", provenance::effects)
    }

    fn run(
        self,
        path: &str,
        trace: fn(&View, &[String]) -> Result<Graph, Error>,
    ) -> Result<(), Failure> {
        print(&match self.source.open()? {
            Ledger::Local(view) => trace(&view, &self.events)?.render(self.format),
            Ledger::Remote(remote) => {
                let events = self.events.into_iter().map(|id| ("event", id));
                remote.text(
                    path,
                    &events
                        .chain([("format", self.format.name().into())])
                        .collect::<Vec<_>>(),
                )?
            }
        })
    }
}

impl Order {
    pub fn run(self) -> Result<(), Failure> {
        let ordering: Ordering = match self.source.open()? {
            Ledger::Local(view) => provenance::order(&view, &self.a, &self.b, u64::MAX)?,
            Ledger::Remote(remote) => remote.json("order", &[("a", self.a), ("b", self.b)])?,
        };
        match self.json {
            true => print_json(&ordering),
            false => print(&format!("{ordering}\n")),
        }
    }
}
