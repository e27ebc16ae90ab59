//! Many sites on one server, each under `/sites/NAME/`.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use axum::extract::Request;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Extension, Json, Router};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::request::{Visit, segment};
use super::{Access, Api, Problem};

/// Sites by name. Clones share them, so sites can be added while they are served.
#[derive(Clone, Default)]
pub struct Sites(Arc<RwLock<BTreeMap<String, Arc<Api>>>>);

/// What a server serves.
#[non_exhaustive]
pub enum Served {
    /// One site, at the root.
    One(Arc<Api>),
    /// Each site under `/sites/NAME/`.
    Many(Sites),
}

/// The site that a request is for.
pub(super) struct Mount {
    /// What stood before the path that the site's router sees.
    pub prefix: String,
    /// `None` for an unknown name, which only a reader may find out.
    pub api: Option<Arc<Api>>,
}

impl Sites {
    /// Adds a site, or replaces the one of that name.
    pub fn insert(&self, name: impl Into<String>, api: Api) {
        let mut sites = self.0.write().unwrap_or_else(PoisonError::into_inner);
        sites.insert(name.into(), Arc::new(api));
    }

    fn read<T>(&self, read: impl FnOnce(&BTreeMap<String, Arc<Api>>) -> T) -> T {
        read(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }
}

impl From<Api> for Served {
    fn from(api: Api) -> Self {
        Self::One(Arc::new(api))
    }
}

impl From<Sites> for Served {
    fn from(sites: Sites) -> Self {
        Self::Many(sites)
    }
}

impl Served {
    /// Finds a request's site, and takes that site's prefix off its path.
    pub(super) fn mount(&self, request: &mut Request) -> Option<Mount> {
        let sites = match self {
            Self::Many(sites) => sites,
            Self::One(api) => {
                return Some(Mount {
                    prefix: String::new(),
                    api: Some(api.clone()),
                });
            }
        };
        let (name, _) = request
            .uri()
            .path()
            .strip_prefix("/sites/")?
            .split_once('/')?;
        let prefix = format!("/sites/{name}");
        let api = sites.read(|sites| {
            sites
                .get(&*percent_decode_str(name).decode_utf8_lossy())
                .cloned()
        });
        let rest = request.uri().path_and_query()?.as_str();
        *request.uri_mut() = rest.strip_prefix(&prefix)?.parse().ok()?;
        Some(Mount { prefix, api })
    }
}

/// What lies outside every site.
pub(super) fn directory() -> Router {
    let router = Router::new()
        .merge(super::page::routes())
        .route("/sites", get(list))
        .route("/sites/", get(list))
        .route("/sites/{name}", get(add_slash))
        .route("/healthz", get(async || Json(json!({ "status": "ok" }))));
    super::refusing_the_rest(router, "nothing is here; /sites lists the sites")
}

async fn list(Extension(visit): Extension<Arc<Visit>>) -> Result<Json<Value>, Problem> {
    visit.require(Access::Read)?;
    let describe = |(name, api): (&String, &Arc<Api>)| {
        let path = format!("/sites/{}/", segment(name));
        json!({ "name": name, "path": path, "alarm": api.current_alarm() })
    };
    let sites: Vec<_> = match &visit.guard.served {
        // An alarm's hook may take locks of its own, so it runs outside this one.
        Served::Many(sites) => sites.read(Clone::clone).iter().map(describe).collect(),
        Served::One(_) => Vec::new(),
    };
    Ok(Json(json!({ "sites": sites })))
}

/// The page's links are relative.
async fn add_slash(request: Request) -> Redirect {
    let name = request.uri().path().trim_start_matches("/sites/");
    Redirect::permanent(&format!("./{name}/"))
}
