//! Commands, "why not?", the log and readings.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use tiot_protocol::{CommandNumber, Span};

use super::schemas::{Cursor, EventId, HandlerName, Limit, Moment};
use crate::history::{EventIndex, UnixTime};
use crate::http::Problem;
use crate::http::request::{Ask, json};
use crate::provenance::{self, CommandFilter, Commands, Log, Page, WhyNot};
use crate::quantity;
use crate::site::Handler;

/// List the newest commands, and how each has ended.
#[utoipa::path(
    get, path = "/api/v1/commands", operation_id = "listCommands", tag = "commands",
    params(
        ("open" = Option<bool>, Query, description = "Only those that are open"),
        ("cause" = Option<EventId>, Query, description = "Only those that this event called for"),
        ("since" = Option<Moment>, Query, description = "Only those that were open then, or issued later"),
        ("limit" = Option<Limit>, Query),
    ),
    responses((status = 200, description = "The commands, oldest first", body = Commands)),
)]
pub(super) async fn commands(mut ask: Ask) -> Result<Response, Problem> {
    let filter = CommandFilter {
        open: ask.optional("open")?.unwrap_or(false),
        cause: ask.optional("cause")?,
        since: ask.optional("since")?,
    };
    let (limit, api) = (ask.page_size()?, ask.api.clone());
    ask.query(move |view| json(api.replayer.commands(view, &filter, limit)?))
        .await
}

/// Cancel an open command, in the name of a write token.
#[utoipa::path(
    delete, path = "/api/v1/commands/{id}", operation_id = "cancelCommand", tag = "commands",
    security(("token" = [])),
    params(("id" = String, Path, example = "valve:7")),
    responses((status = 200, description = "The ledger has it as cancelled", body = Object)),
)]
pub(super) async fn cancel(ask: Ask) -> Result<Response, Problem> {
    ask.finish()?;
    let (id, (token, status)) = (ask.subject(), ask.commander().await?);
    let unknown = || Problem::not_found(format!("there is no command {id:?}"));
    let (device, number) = id.rsplit_once(':').ok_or_else(unknown)?;
    let number = number.parse().map(CommandNumber).map_err(|_| unknown())?;
    let device = status.site.find_device(device).ok_or_else(unknown)?;
    let cancelled = ask.call(move |gateway, _| {
        let Some(id) = gateway.open_command(device, number).map(|it| it.handler) else {
            return Err(Problem::new(
                StatusCode::CONFLICT,
                "that command is not open",
            ));
        };
        token.require(gateway.site(), Handler { device, id })?;
        gateway.cancel(&token.name, device, number);
        Ok(())
    });
    cancelled.await??;
    Ok(Json(json!({ "id": id, "state": "cancelled" })).into_response())
}

/// Say why an action did not happen.
#[utoipa::path(
    get, path = "/api/v1/why-not", operation_id = "whyNot", tag = "provenance",
    params(
        ("target" = HandlerName, Query),
        ("at" = Option<Moment>, Query, description = "The window's end. The default is now"),
        ("window" = Option<String>, Query, example = "5min", description = "Its length"),
    ),
    responses((status = 200, description = "The reasons", body = WhyNot)),
)]
pub(super) async fn why_not(mut ask: Ask) -> Result<Response, Problem> {
    let (target, at): (String, _) = (ask.required("target")?, ask.optional("at")?);
    let window = quantity::duration(&ask.optional("window")?.unwrap_or("5min".to_owned()));
    let window = Span::from(window.map_err(|it| Problem::bad_request(format!("window: {it}")))?);
    let (at, api) = (at.unwrap_or_else(UnixTime::now), ask.api.clone());
    ask.query(move |view| json(api.replayer.why_not(view, &target, at, window)?))
        .await
}

/// List what befell the site itself.
#[utoipa::path(
    get, path = "/api/v1/log", operation_id = "getLog", tag = "site",
    params(("cursor" = Option<Cursor>, Query), ("limit" = Option<Limit>, Query)),
    responses((status = 200, description = "A page of the log", body = Log)),
)]
pub(super) async fn log(mut ask: Ask) -> Result<Response, Problem> {
    let (cursor, limit) = (ask.optional("cursor")?.unwrap_or(0), ask.page_size()?);
    ask.query(move |view| json(provenance::log(view, cursor, limit)?))
        .await
}

/// List one handler's events, or give the one that was its latest at a time.
#[utoipa::path(
    get, path = "/api/v1/readings", operation_id = "listReadings", tag = "events",
    params(
        ("target" = HandlerName, Query),
        ("at" = Option<Moment>, Query, description = "Only the latest by this time"),
        ("since" = Option<Moment>, Query, description = "Only those from this time on"),
        ("until" = Option<Moment>, Query, description = "Only those before this time"),
        ("cursor" = Option<Cursor>, Query),
        ("limit" = Option<Limit>, Query),
    ),
    responses((status = 200, description = "A page of events", body = Page)),
)]
pub(super) async fn readings(mut ask: Ask) -> Result<Response, Problem> {
    let (target, at): (String, _) = (ask.required("target")?, ask.optional("at")?);
    let times = [ask.optional("since")?, ask.optional("until")?];
    let page = (ask.optional("cursor")?.map(EventIndex), ask.page_size()?);
    ask.query(move |view| match at {
        None => json(provenance::readings(view, &target, times, page)?),
        Some(at) => {
            let ([since, until], found) = (times, provenance::reading_at(view, &target, at)?);
            let fits = |time| since.is_none_or(|it| time >= it) && until.is_none_or(|it| time < it);
            let events = Vec::from_iter(found.filter(|event| fits(event.time)));
            json(Page { events, next: None })
        }
    })
    .await
}
