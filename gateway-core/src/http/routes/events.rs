//! Events and their provenance.

use std::cmp::Reverse;

use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;

use super::schemas::{Cursor, EventId, FormatName, Graphs, Limit, Moment};
use crate::history::EventIndex;
use crate::http::Problem;
use crate::http::request::{Ask, document, json};
use crate::ledger::{Error, Lookup, View};
use crate::provenance::{self, Event, Filter, Format, Graph, Ordering, Page};

/// The most events that are read to relate two.
const MAX_BETWEEN: u64 = 200_000;

/// List events, in the ledger's order.
///
/// Pass `next` as `cursor` until it is null. A filtered page can be empty and still have a `next`.
#[utoipa::path(
    get, path = "/api/v1/events", operation_id = "listEvents", tag = "events",
    params(
        ("device" = Option<String>, Query, description = "Only this device's"),
        ("handler" = Option<String>, Query, description = "Only those of handlers with this name"),
        ("chain" = Option<String>, Query, description = "Only this chain's"),
        ("since" = Option<Moment>, Query, description = "Only those from this time on"),
        ("until" = Option<Moment>, Query, description = "Only those before this time"),
        ("reverse" = Option<bool>, Query, description = "Start with the newest"),
        ("cursor" = Option<Cursor>, Query),
        ("limit" = Option<Limit>, Query),
    ),
    responses((status = 200, description = "A page of events", body = Page)),
)]
pub(super) async fn list(mut ask: Ask) -> Result<Response, Problem> {
    let filter = Filter {
        since: ask.optional("since")?,
        until: ask.optional("until")?,
        newest_first: ask.optional("reverse")?.unwrap_or(false),
        ..by_name(&mut ask)?
    };
    let (cursor, limit) = (ask.optional("cursor")?.map(EventIndex), ask.page_size()?);
    ask.query(move |view| json(provenance::list(view, &filter, cursor, limit)?))
        .await
}

/// Takes the parameters that filter by name.
pub(super) fn by_name(ask: &mut Ask) -> Result<Filter, Problem> {
    Ok(Filter {
        device: ask.optional("device")?,
        handler: ask.optional("handler")?,
        chain: ask.optional("chain")?,
        ..Filter::default()
    })
}

/// Get one event.
#[utoipa::path(
    get, path = "/api/v1/events/{id}", operation_id = "getEvent", tag = "events",
    params(("id" = EventId, Path)),
    responses((status = 200, description = "The event", body = Event)),
)]
pub(super) async fn one(ask: Ask) -> Result<Response, Problem> {
    ask.query_events(vec![ask.subject()], |view, ids| {
        let mut lookup = Lookup::new(view);
        let found = lookup.outline_of(&ids[0])?;
        json(Event::of(&mut lookup, &found)?)
    })
    .await
}

/// Trace an event back to its root causes.
#[utoipa::path(
    get, path = "/api/v1/events/{id}/why", operation_id = "whyEvent", tag = "provenance",
    params(("id" = EventId, Path), ("format" = Option<FormatName>, Query)),
    responses(Graphs),
)]
pub(super) async fn why_one(headers: HeaderMap, ask: Ask) -> Result<Response, Problem> {
    graph(&headers, vec![ask.subject()], ask, provenance::why).await
}

/// Trace an event forward to all that it caused.
#[utoipa::path(
    get, path = "/api/v1/events/{id}/effects", operation_id = "effectsOfEvent", tag = "provenance",
    params(("id" = EventId, Path), ("format" = Option<FormatName>, Query)),
    responses(Graphs),
)]
pub(super) async fn effects_one(headers: HeaderMap, ask: Ask) -> Result<Response, Problem> {
    graph(&headers, vec![ask.subject()], ask, provenance::effects).await
}

/// Trace several events back, in one graph.
#[utoipa::path(
    get, path = "/api/v1/why", operation_id = "why", tag = "provenance",
    params(("event" = Vec<EventId>, Query, min_items = 1), ("format" = Option<FormatName>, Query)),
    responses(Graphs),
)]
pub(super) async fn why(headers: HeaderMap, mut ask: Ask) -> Result<Response, Problem> {
    graph(&headers, ask.all("event"), ask, provenance::why).await
}

/// Trace several events forward, in one graph.
#[utoipa::path(
    get, path = "/api/v1/effects", operation_id = "effects", tag = "provenance",
    params(("event" = Vec<EventId>, Query, min_items = 1), ("format" = Option<FormatName>, Query)),
    responses(Graphs),
)]
pub(super) async fn effects(headers: HeaderMap, mut ask: Ask) -> Result<Response, Problem> {
    graph(&headers, ask.all("event"), ask, provenance::effects).await
}

/// Say whether one event caused another, only happened before it, or neither.
#[utoipa::path(
    get, path = "/api/v1/order", operation_id = "order", tag = "provenance",
    params(("a" = EventId, Query), ("b" = EventId, Query)),
    responses((status = 200, description = "How `a` stands to `b`", body = Ordering)),
)]
pub(super) async fn order(mut ask: Ask) -> Result<Response, Problem> {
    let (a, b): (String, String) = (ask.required("a")?, ask.required("b")?);
    ask.query(move |view| json(provenance::order(view, &a, &b, MAX_BETWEEN)?))
        .await
}

async fn graph(
    headers: &HeaderMap,
    ids: Vec<String>,
    mut ask: Ask,
    trace: fn(&View, &[String]) -> Result<Graph, Error>,
) -> Result<Response, Problem> {
    let accept = headers
        .get(header::ACCEPT)
        .and_then(|accept| accept.to_str().ok());
    let format = ask
        .optional("format")?
        .unwrap_or_else(|| accept.map_or(Format::Json, preferred));
    let mut response = ask
        .query_events(ids, move |view, ids| {
            document(format.media_type(), trace(view, ids)?.render(format))
        })
        .await?;
    let vary = HeaderValue::from_static("accept");
    response.headers_mut().insert(header::VARY, vary);
    Ok(response)
}

/// The format that an `Accept` header weighs highest, the first of equals, or else JSON. As in
/// RFC 9110, 12.5.1, a format has the weight of the most specific range that matches it.
fn preferred(accept: &str) -> Format {
    let ranges = accept.split(',').enumerate().filter_map(|(place, range)| {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next()?.to_ascii_lowercase();
        let weight = parts
            .find_map(|part| part.strip_prefix("q=").or(part.strip_prefix("Q=")))
            .map_or(Some(1.0), |q| q.parse::<f32>().ok())?;
        Some((name, (weight * 1000.0) as u32, place))
    });
    let ranges: Vec<_> = ranges.collect();
    let rank = |format: &Format| {
        let exact = format.media_type();
        let vagueness = |name: &str| match name.strip_suffix('*') {
            None => (name == exact).then_some(0),
            Some("*/") => Some(2),
            Some(family) => (family.ends_with('/') && exact.starts_with(family)).then_some(1),
        };
        let matching = (ranges.iter())
            .filter_map(|(name, weight, place)| Some((vagueness(name)?, *place, *weight)));
        let (vagueness, place, weight) = matching.min()?;
        (weight > 0).then_some((weight, Reverse(vagueness), Reverse(place)))
    };
    let best = Format::ALL
        .iter()
        .copied()
        .min_by_key(|format| Reverse(rank(format)));
    best.unwrap_or(Format::Json)
}
