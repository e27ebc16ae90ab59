//! A file for each group of routes.

mod blocks;
mod chains;
mod devices;
pub mod directory;
mod events;
mod evidence;
pub mod invoke;
mod metrics;
pub mod openapi;
mod radios;
mod schemas;
mod status;
mod story;
mod stream;

use axum::Router;
use axum::routing::post;

use super::page;
use super::problem::refusing_the_rest;

/// All that is served for one site.
pub(super) fn router() -> Router {
    let router = Router::from(openapi::described())
        .merge(page::routes())
        .route(
            "/api/v1/demo/devices/{device}/handlers/{handler}",
            post(invoke::fire_sensor),
        );
    refusing_the_rest(router, "nothing is here; see /api/v1/openapi.json")
}
