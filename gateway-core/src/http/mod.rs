//! The read-only HTTP API, and the ledger's tiles.
//!
//! ```
//! use tiot_gateway::http::Server;
//! use tiot_gateway::keys::Keys;
//! use tiot_gateway::ledger::Store;
//!
//! let folder = tempfile::tempdir()?;
//! let store = Store::open(folder.path(), &Keys::new([7; 32]))?;
//! let server = Server::start(store.reader(), "127.0.0.1:0".parse()?)?;
//! println!("http://{}/api/v1/events", server.address());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blocks;
mod events;
mod evidence;
mod guard;
mod page;
mod problem;
mod request;
mod server;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;

pub use request::MAX_PAGE;
pub use server::{DEFAULT_ADDRESS, ListenError, Server};

use crate::ledger::Reader;
use problem::Problem;

fn router(reader: Reader) -> Router {
    let api = Router::new()
        .route("/events", get(events::list))
        .route("/events/{id}", get(events::one))
        .route("/events/{id}/why", get(events::why))
        .route("/events/{id}/effects", get(events::effects))
        .route("/events/{id}/proof", get(evidence::inclusion))
        .route("/why", get(events::why))
        .route("/effects", get(events::effects))
        .route("/order", get(events::order))
        .route("/consistency", get(evidence::consistency))
        .route("/blocks", get(blocks::list))
        .route("/blocks/{index}", get(blocks::one));
    Router::new()
        .nest("/api/v1", api)
        .route("/checkpoint", get(evidence::file))
        .route("/vkey", get(evidence::file))
        .route("/tile/{*path}", get(evidence::file))
        .route("/healthz", get(evidence::health))
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "nothing is here; try /api/v1/events")
        })
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this can only be read")
        })
        .layer(axum::middleware::from_fn(guard::guard))
        .with_state(reader)
}
