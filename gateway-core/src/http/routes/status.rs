//! The state of the ledger and its gateway at a glance.

use std::sync::Arc;

use axum::Extension;
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use crate::history::UnixTime;
use crate::http::request::{Ask, Visit, json};
use crate::http::{Access, Alarm, Problem};

#[derive(Serialize, ToSchema)]
struct Status {
    /// The site's name, unless the ledger is empty.
    #[schema(required)]
    site: Option<String>,
    /// Whether a running gateway answers.
    live: bool,
    /// The server's clock.
    #[schema(format = DateTime)]
    time: String,
    blocks: u64,
    events: u64,
    /// The key that verifies the checkpoint.
    vkey: String,
    /// The newest checkpoint, as a signed note.
    checkpoint: String,
    #[schema(required)]
    alarm: Option<Alarm>,
    /// A sentence for each file of the store that has been found damaged.
    damage: Vec<String>,
    stalled: Vec<Stalled>,
    /// The devices that have never been heard, or have stopped answering.
    silent: Vec<String>,
    /// Whom the request's token names.
    #[schema(required)]
    user: Option<User>,
    /// The simulated sensors of `tiot demo`.
    sensors: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Stalled {
    chain: String,
    message: String,
}

#[derive(Serialize, ToSchema)]
struct User {
    name: String,
    /// Whether it may invoke handlers.
    write: bool,
}

/// Only those who may read are told the ledger's size.
#[derive(Serialize, ToSchema)]
struct Health {
    /// Always `ok`.
    status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    blocks: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    events: Option<u64>,
}

/// Get the ledger's state, with any alarm, damage, stalled chain or silent device.
#[utoipa::path(
    get, path = "/api/v1/status", operation_id = "getStatus", tag = "site",
    responses((status = 200, description = "The state", body = Status)),
)]
pub(super) async fn status(ask: Ask) -> Result<Response, Problem> {
    let (api, token) = (ask.api.clone(), ask.token.clone());
    ask.query(move |view| {
        let live = api.status();
        let chains = live.iter().flat_map(|live| live.chains.values());
        let stalled = chains.flat_map(|chain| &chain.stall).map(|stall| Stalled {
            chain: stall.chain.clone(),
            message: stall.to_string(),
        });
        let silent = live.iter().flat_map(|live| {
            let silent = live.devices.iter().filter(|(_, device)| device.silent);
            silent.map(|(&id, _)| live.site.device_name(id).to_owned())
        });
        json(Status {
            site: view.site().ok().map(|site| site.name.clone()),
            live: live.is_some(),
            time: UnixTime::now().to_string(),
            blocks: view.blocks(),
            events: view.events(),
            vkey: view.key().to_string(),
            checkpoint: api.checkpoint_of(view),
            alarm: api.current_alarm(),
            damage: view.damage(),
            stalled: stalled.collect(),
            silent: silent.collect(),
            user: token.map(|token| User {
                name: token.name,
                write: token.access == Access::Write,
            }),
            sensors: api.sensors.clone(),
        })
    })
    .await
}

/// Say whether the ledger can be read, and the gateway has not stopped. It needs no token.
#[utoipa::path(
    get, path = "/healthz", operation_id = "getHealth", tag = "site", security(()),
    responses((status = 200, description = "All is running", body = Health)),
)]
pub(super) async fn health(Extension(visit): Extension<Arc<Visit>>) -> Result<Response, Problem> {
    let may_read = visit.require(Access::Read).is_ok();
    let mut size = None;
    if let Some(api) = visit.api() {
        let view = visit.query(api, |view| Ok((view.blocks(), view.events())));
        let view = view.await;
        size = Some(view.map_err(|_| Problem::unavailable("the ledger cannot be read"))?);
        if api.has_stopped() {
            return Err(Problem::unavailable("the gateway has stopped"));
        }
    }
    let (blocks, events) = size.filter(|_| may_read).unzip();
    json(Health {
        status: "ok",
        blocks,
        events,
    })
}
