//! The web page: static files, embedded as they are. They hold no data, so they need no token.

use std::sync::LazyLock;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use sha2::{Digest, Sha256};

/// The page may load its own files and call its own server, and nothing else. Trusted Types with
/// no policy make the browser refuse any attempt to parse a string as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! embed {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("static/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = embed![
    "account.js",
    "base.css",
    "chains.js",
    "devices.js",
    "directory.js",
    "explanation.js",
    "graph.js",
    "icon.svg",
    "index.html",
    "lanes.js",
    "lib/api.js",
    "lib/dom.js",
    "lib/feed.js",
    "lib/parts.js",
    "lib/state.js",
    "lib/words.js",
    "main.js",
    "parts.css",
    "radios.js",
    "sensors.js",
    "site.css",
    "spectrum.js",
    "status.js",
    "timeline.css",
    "timeline.js",
];

/// One entity tag for all the files, so that a browser never mixes two versions.
static VERSION: LazyLock<String> = LazyLock::new(|| {
    let hash = FILES
        .iter()
        .fold(Sha256::new(), |hash, (_, text)| hash.chain_update(text));
    format!("\"{}\"", hex::encode(&hash.finalize()[..8]))
});

/// `GET /`, and `GET /page/NAME` for each file that it uses.
pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |router, &(name, text)| {
        let path = match name {
            "index.html" => "/".to_owned(),
            _ => format!("/page/{name}"),
        };
        router.route(&path, get(async move |headers| file(name, text, &headers)))
    })
}

fn file(name: &str, text: &'static str, request: &HeaderMap) -> Response {
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-cache"),
        (header::ETAG, VERSION.as_str()),
    ];
    let cached = request.get(header::IF_NONE_MATCH);
    if cached.is_some_and(|tags| tags.to_str().is_ok_and(|tags| tags.contains(&*VERSION))) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else {
        (headers, text).into_response()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_of_the_folder_is_embedded() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/http/page/static");
        let list = |inner: &'static str| {
            let entries = std::fs::read_dir(format!("{folder}/{inner}")).unwrap();
            let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
            let files = names.filter(|name| !name.starts_with('.') && name != "lib");
            files.map(move |name| format!("{inner}{name}"))
        };
        let mut names: Vec<_> = list("").chain(list("lib/")).collect();
        names.sort();
        assert!(
            names.iter().eq(FILES.iter().map(|file| file.0)),
            "{names:?}"
        );
    }
}
