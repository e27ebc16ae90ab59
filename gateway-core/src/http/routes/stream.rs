//! Events as they are registered.
//!
//! A stream is a cursor into the ledger and nothing more. So it has no gap wherever it starts,
//! and a slow client only falls behind.

use std::convert::Infallible;
use std::fmt::Write;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use futures_util::stream::{self, StreamExt};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::events;
use super::schemas::Cursor;
use crate::history::EventIndex;
use crate::http::quota::{Full, Place};
use crate::http::request::{Ask, document};
use crate::http::{Access, Problem};
use crate::provenance::{self, Filter};

/// The most events of one write.
const BATCH: usize = 256;
/// Keeps proxies from closing a quiet stream, and shows clients that it is alive.
const HEARTBEAT: Duration = Duration::from_secs(15);
/// How often the ledger is looked at when no gateway announces its commits.
const POLL: Duration = Duration::from_millis(200);
/// How long a stream outlives its token at most.
const RECHECK: Duration = Duration::from_secs(1);

struct Follower {
    ask: Ask,
    filter: Filter,
    /// The first event that has not been looked at.
    next: u64,
    /// Whether it goes on after it has caught up.
    follow: bool,
    commits: Option<watch::Receiver<()>>,
    _place: Place<Option<String>>,
}

/// Follow the ledger's events, as server-sent events.
///
/// Each has the event's index as `id` and its JSON as `data`. With neither `Last-Event-ID` nor
/// `cursor`, the stream starts with the next event to be registered.
#[utoipa::path(
    get, path = "/api/v1/stream", operation_id = "streamEvents", tag = "events",
    params(
        ("Last-Event-ID" = Option<String>, Header, nullable = false, pattern = "^(-1|[0-9]{1,18})?$",
            description = "Resume after this `id`. It overrides `cursor`"),
        ("cursor" = Option<Cursor>, Query, description = "Start at this index"),
        ("device" = Option<String>, Query, description = "Only this device's"),
        ("handler" = Option<String>, Query, description = "Only those of handlers with this name"),
        ("chain" = Option<String>, Query, description = "Only this chain's"),
        ("follow" = Option<bool>, Query, description = "If false, end at the ledger's end"),
    ),
    responses((status = 200, description = "The stream", content_type = "text/event-stream")),
)]
pub(super) async fn stream(headers: HeaderMap, mut ask: Ask) -> Result<Response, Problem> {
    let filter = events::by_name(&mut ask)?;
    let follow = ask.optional("follow")?.unwrap_or(true);
    let start = resumption(&headers)?.or(ask.optional("cursor")?);
    let names = filter.clone();
    let end = ask.query(move |view| {
        // An unknown name is refused now, since the HTTP status cannot change once the stream begins.
        provenance::list(view, &names, None, 0)?;
        Ok(view.events())
    });
    let end = end.await?;
    let next = start.unwrap_or(end);
    if next > end {
        return Err(Problem::new(
            StatusCode::CONFLICT,
            format!("the ledger has only {end} events; it may have been rolled back or replaced"),
        ));
    }
    let place = take_place(&ask)?;
    let follower = Follower {
        commits: ask.api.gateway.as_ref().map(|gateway| gateway.commits()),
        ask,
        filter,
        next,
        follow,
        _place: place,
    };
    // An id with no data gives a client its place to resume from, even before the first event.
    let opening = format!("retry: 2000\nid: {}\n: open\n\n", i128::from(next) - 1);
    let rest = stream::unfold(follower, async |mut follower| {
        Some((follower.more().await?, follower))
    });
    let texts = stream::iter([opening]).chain(rest);
    let body = Body::from_stream(texts.map(Ok::<_, Infallible>));
    let mut response = document("text/event-stream", body)?;
    // nginx would hold events back.
    let unbuffered = HeaderValue::from_static("no");
    response
        .headers_mut()
        .insert("x-accel-buffering", unbuffered);
    Ok(response)
}

/// No token can take every stream. Readers without one are all on this machine.
fn take_place(ask: &Ask) -> Result<Place<Option<String>>, Problem> {
    let (shared, holder) = (
        &ask.visit.shared,
        ask.token.as_ref().map(|it| it.name.clone()),
    );
    let total = shared.options.limits.share();
    let share = if holder.is_some() {
        total.div_ceil(2)
    } else {
        total
    };
    shared
        .streams
        .take(holder, total, share)
        .map_err(|full| match full {
            Full::Server => {
                Problem::unavailable(format!("the server has its limit of {total} streams"))
            }
            Full::Holder => Problem::too_many(format!("one token may have {share} streams")),
        })
}

/// The index after `Last-Event-ID`.
fn resumption(headers: &HeaderMap) -> Result<Option<u64>, Problem> {
    let Some(id) = headers.get("last-event-id").filter(|id| !id.is_empty()) else {
        return Ok(None);
    };
    let next = match id.to_str().unwrap_or_default() {
        "-1" => Some(0),
        id if id.starts_with('+') => None,
        id => id.parse().ok().map(|last: u64| last.saturating_add(1)),
    };
    next.map(Some)
        .ok_or_else(|| Problem::bad_request("Last-Event-ID must be an id that the stream gave"))
}

impl Follower {
    /// The next text to send. After a fault there is none, and the client's reconnection is
    /// told the cause.
    async fn more(&mut self) -> Option<String> {
        let heartbeat = Instant::now() + HEARTBEAT;
        loop {
            self.ask.visit.require(Access::Read).ok()?;
            let (text, caught_up) = self.read().await.ok()?;
            if !text.is_empty() {
                return Some(text);
            } else if Instant::now() >= heartbeat {
                return Some(":\n\n".into());
            } else if caught_up && !self.follow {
                return None;
            } else if caught_up {
                self.wait().await;
            }
        }
    }

    async fn read(&mut self) -> Result<(String, bool), Problem> {
        let (filter, start) = (self.filter.clone(), self.next);
        let read = self.ask.query(move |view| {
            if view.events() < start {
                return Err(Problem::unavailable("the ledger has shrunk"));
            }
            let page = provenance::list(view, &filter, Some(EventIndex(start)), BATCH)?;
            let mut text = String::new();
            for event in &page.events {
                let data = serde_json::to_string(event).unwrap_or_default();
                let _ = write!(text, "id: {}\ndata: {data}\n\n", event.index);
            }
            Ok((text, page.next, view.events()))
        });
        let (text, next, end) = read.await?;
        self.next = next.map_or(end, |next| next.0);
        Ok((text, next.is_none()))
    }

    async fn wait(&mut self) {
        let Some(commits) = &mut self.commits else {
            return sleep(POLL).await;
        };
        if let Ok(Err(_)) = timeout(RECHECK, commits.changed()).await {
            self.commits = None;
        }
    }
}
