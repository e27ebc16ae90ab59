//! The HTTP API, the ledger's tiles and the web page. docs/api.md is the reference.
//!
//! ```text
//! server ─ connection ─ guard ─ routes ─ request::Ask ─┬─ a view of the ledger
//!          limits, TLS  Host,            token         ├─ the gateway's last snapshot
//!                       Origin, size                   └─ its handle, for commands alone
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
mod connection;
mod guard;
mod options;
mod page;
mod problem;
mod quota;
mod request;
mod routes;
mod server;
mod sites;
mod tokens;

pub use crate::compat::http::*;
pub use api::{Alarm, Api};
pub use options::{Options, Tls, TlsError};
pub use request::MAX_PAGE;
pub use routes::invoke::MAX_WAIT;
pub use server::{ListenError, Server};
pub use sites::{Served, Sites};
pub use tokens::{Access, Token, TokenError, Tokens};

use problem::Problem;
