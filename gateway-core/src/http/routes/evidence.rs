//! Checkpoints, tiles and proofs.

use axum::response::Response;

use super::schemas::{Cursor, EventId};
use crate::http::Problem;
use crate::http::request::{Ask, document};
use crate::ledger::{Files, Lookup};

/// Get the newest signed checkpoint, as in c2sp.org/tlog-checkpoint.
#[utoipa::path(
    get, path = "/checkpoint", operation_id = "getCheckpoint", tag = "evidence",
    responses((status = 200, description = "A signed note", body = String)),
)]
pub(super) async fn checkpoint(ask: Ask) -> Result<Response, Problem> {
    let api = ask.api.clone();
    ask.query(move |view| document("text/plain", api.checkpoint_of(view)))
        .await
}

/// Get the key that verifies the checkpoints.
#[utoipa::path(
    get, path = "/vkey", operation_id = "getVerifierKey", tag = "evidence",
    responses((status = 200, description = "`name+id+key`", body = String)),
)]
pub(super) async fn vkey(ask: Ask) -> Result<Response, Problem> {
    ask.query(|view| document("text/plain", format!("{}\n", view.key())))
        .await
}

/// Get a tile of hashes or entries, as in c2sp.org/tlog-tiles.
#[utoipa::path(
    get, path = "/tile/{*path}", operation_id = "getTile", tag = "evidence",
    params(("path" = String, Path, description = "It has slashes", example = "0/000.p/1")),
    responses((status = 200, description = "The tile", content_type = "application/octet-stream")),
)]
pub(super) async fn tile(ask: Ask) -> Result<Response, Problem> {
    let path = format!("tile/{}", ask.subject());
    ask.query(move |view| {
        let unwritten = || Problem::not_found(format!("the ledger does not reach {path} yet"));
        let octets = view.file(&path, u64::MAX)?.ok_or_else(unwritten)?;
        document("application/octet-stream", octets)
    })
    .await
}

/// Prove that an event is in the ledger.
#[utoipa::path(
    get, path = "/api/v1/events/{id}/proof", operation_id = "proveEvent", tag = "evidence",
    params(("id" = EventId, Path)),
    responses((status = 200, description = "A file for `tiot verify --proof`", body = String)),
)]
pub(super) async fn inclusion(ask: Ask) -> Result<Response, Problem> {
    let id = ask.subject();
    ask.query(move |view| {
        let found = Lookup::new(view).named(&id)?;
        document("text/plain", view.inclusion_proof(&found)?)
    })
    .await
}

/// Prove that the ledger has only grown since an earlier checkpoint.
#[utoipa::path(
    get, path = "/api/v1/consistency", operation_id = "proveConsistency", tag = "evidence",
    params(("from" = Cursor, Query, description = "That checkpoint's size")),
    responses((status = 200, description = "A file for `tiot verify --proof`", body = String)),
)]
pub(super) async fn consistency(mut ask: Ask) -> Result<Response, Problem> {
    let old = ask.required("from")?;
    ask.query(move |view| document("text/plain", view.consistency_proof(old)?))
        .await
}
