//! What lies outside every site.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde_json::{Value, json};

use crate::http::problem::refusing_the_rest;
use crate::http::request::{Visit, segment};
use crate::http::{Access, Api, Problem, Served, page};

pub fn router() -> Router {
    let router = Router::new()
        .merge(page::routes())
        .route("/sites", get(list))
        .route("/sites/", get(list))
        .route("/sites/{name}", get(add_slash))
        .route("/healthz", get(async || Json(json!({ "status": "ok" }))));
    refusing_the_rest(router, "nothing is here; /sites lists the sites")
}

async fn list(Extension(visit): Extension<Arc<Visit>>) -> Result<Json<Value>, Problem> {
    visit.require(Access::Read)?;
    let describe = |(name, api): (&String, &Arc<Api>)| {
        let path = format!("/sites/{}/", segment(name));
        json!({ "name": name, "path": path, "alarm": api.current_alarm() })
    };
    let sites: Vec<_> = match &visit.shared.served {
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
