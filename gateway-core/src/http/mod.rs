//! The HTTP API, the ledger's tiles and the web page. docs/api.md is the reference.
//!
//! ```text
//! server ─ connection ─ guard ─ router ─ request::Ask ─┬─ a view of the ledger
//!          limits, TLS  Host,            token         ├─ the gateway's last snapshot
//!                       Origin, size                   └─ its desk, for commands alone
//! ```
//!
//! ```
//! use tiot_gateway::http::{Api, Options, Server};
//! use tiot_gateway::keys::Keys;
//! use tiot_gateway::ledger::Store;
//!
//! let folder = tempfile::tempdir()?;
//! let store = Store::open(folder.path(), &Keys::new([7; 32]))?;
//! let server = Server::start(Api::new(store.reader()), Options::new("127.0.0.1:0".parse()?))?;
//! println!("{}/api/v1/events", server.url());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod api;
mod blocks;
mod chains;
mod connection;
mod devices;
mod events;
mod evidence;
mod guard;
mod invoke;
mod metrics;
mod moment;
mod openapi;
mod options;
mod page;
mod problem;
mod quota;
mod radios;
mod request;
mod server;
mod sites;
mod status;
mod stream;
mod tokens;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::post;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub use api::{Alarm, Api};
pub use invoke::MAX_WAIT;
pub use options::{DEFAULT_ADDRESS, HostName, Limits, Options, Tls, TlsError};
pub use request::MAX_PAGE;
pub use server::{ListenError, Server};
pub use sites::{Served, Sites};
pub use tokens::{Access, Token, TokenError, Tokens};

use problem::Problem;

/// The routes, together with their description.
fn described() -> OpenApiRouter {
    OpenApiRouter::with_openapi(openapi::frame())
        .routes(routes!(events::list))
        .routes(routes!(events::one))
        .routes(routes!(events::why_one))
        .routes(routes!(events::effects_one))
        .routes(routes!(events::why))
        .routes(routes!(events::effects))
        .routes(routes!(events::order))
        .routes(routes!(stream::stream))
        .routes(routes!(blocks::list))
        .routes(routes!(blocks::one))
        .routes(routes!(chains::list))
        .routes(routes!(devices::list))
        .routes(routes!(radios::list))
        .routes(routes!(invoke::invoke))
        .routes(routes!(status::status))
        .routes(routes!(status::health))
        .routes(routes!(metrics::metrics))
        .routes(routes!(evidence::inclusion))
        .routes(routes!(evidence::consistency))
        .routes(routes!(evidence::checkpoint))
        .routes(routes!(evidence::vkey))
        .routes(routes!(evidence::tile))
        .routes(routes!(openapi::document))
}

/// All that is served for one site.
fn router() -> Router {
    let router = Router::from(described()).merge(page::routes()).route(
        "/api/v1/demo/devices/{device}/handlers/{handler}",
        post(invoke::fire_sensor),
    );
    refusing_the_rest(router, "nothing is here; see /api/v1/openapi.json")
}

fn refusing_the_rest(router: Router, hint: &'static str) -> Router {
    router
        .fallback(async move || Problem::new(StatusCode::NOT_FOUND, hint))
        .method_not_allowed_fallback(async || {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this path takes only the methods in the Allow header",
            )
        })
}
