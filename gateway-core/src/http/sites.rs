//! Many sites on one server, each under `/sites/NAME/`.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use axum::extract::Request;
use percent_encoding::percent_decode_str;

use super::Api;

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

    pub(super) fn read<T>(&self, read: impl FnOnce(&BTreeMap<String, Arc<Api>>) -> T) -> T {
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
