//! What is checked of every request, and said in every answer.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::body::{self, Body};
use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::quota::{Census, Outbox};
use super::request::{Shared, Visit};
use super::{Options, Problem, Served, routes};

/// How many queries run at once. The others wait their turn.
pub(super) const QUERY_THREADS: usize = 4;
const MAX_BODY: usize = 4096;
const MAX_TARGET: usize = 16 << 10;
/// A request with one of these comes through a proxy, and so maybe from another machine.
const PROXIED: [&str; 4] = ["forwarded", "x-forwarded-for", "x-real-ip", "via"];
const ALWAYS: [(&str, &str); 4] = [
    ("x-content-type-options", "nosniff"),
    (
        "content-security-policy",
        "default-src 'none'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// Stands between the connections and the routes.
pub(super) struct Guard {
    pub shared: Arc<Shared>,
    outbox: Outbox,
    site: TowerToHyperService<Router>,
    directory: TowerToHyperService<Router>,
}

impl Guard {
    pub fn new(served: Served, options: Options) -> Arc<Self> {
        Arc::new(Self {
            shared: Arc::new(Shared {
                options,
                served,
                queries: Arc::new(Semaphore::new(QUERY_THREADS)),
                streams: Census::new(),
            }),
            outbox: Outbox::new(),
            // Giving the state now spares each request the building of its route.
            site: TowerToHyperService::new(routes::router().with_state(())),
            directory: TowerToHyperService::new(routes::directory::router().with_state(())),
        })
    }

    pub async fn answer(self: Arc<Self>, request: Request) -> Response {
        let mut response = self.route(request).await.into_response();
        for (name, value) in ALWAYS {
            let header = response.headers_mut().entry(name);
            header.or_insert(HeaderValue::from_static(value));
        }
        response
    }

    async fn route(self: Arc<Self>, request: Request) -> Result<Response, Problem> {
        let (head, body) = request.into_parts();
        let open = screen(&self.shared.options, &head.headers)?;
        let target = head.uri.path_and_query();
        if target.is_some_and(|target| target.as_str().len() > MAX_TARGET) {
            return Err(Problem::new(
                StatusCode::URI_TOO_LONG,
                format!("a path and its query have at most {MAX_TARGET} octets"),
            ));
        }
        let body = self.read_body(&head.headers, body).await?;
        let mut request = Request::from_parts(head, body);
        let mount = self.shared.served.mount(&mut request);
        let router = match mount {
            Some(_) => &self.site,
            None => &self.directory,
        };
        let visit = Visit {
            shared: self.shared.clone(),
            bearer: bearer(request.headers()),
            mount,
            open,
        };
        request.extensions_mut().insert(Arc::new(visit));
        let Ok(response) = router.call(request).await;
        self.outbox.admit(response).await
    }

    async fn read_body(&self, headers: &HeaderMap, body: Body) -> Result<Body, Problem> {
        let too_large = || {
            Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("a body must arrive whole, and have at most {MAX_BODY} octets"),
            )
        };
        let length = headers.get(header::CONTENT_LENGTH);
        let length = length.and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
        if length.is_some_and(|length| length > MAX_BODY as u64) {
            return Err(too_large());
        } else if length.is_none() && !headers.contains_key(header::TRANSFER_ENCODING) {
            return Ok(Body::empty());
        }
        let patience = self.shared.options.limits.timeout;
        match timeout(patience, body::to_bytes(body, MAX_BODY)).await {
            Ok(octets) => octets.map(Body::from).map_err(|_| too_large()),
            Err(_) => Err(Problem::too_slow(patience)),
        }
    }
}

/// Checks `Host` and `Origin`, and says whether the request may read without a token.
///
/// A web page can point its own name at this server, and so pass for its page. `Host` gives
/// that away. An address in `Host` is safe, since nobody can point it elsewhere.
fn screen(options: &Options, headers: &HeaderMap) -> Result<bool, Problem> {
    let mut hosts = headers.get_all(header::HOST).iter();
    let host = hosts.next().filter(|_| hosts.next().is_none());
    let host = host
        .and_then(|host| authority(host.to_str().ok()?))
        .ok_or_else(|| Problem::bad_request("a request needs one valid Host header"))?;
    let is_listed = |authority| options.hosts.iter().any(|host| host.is(name(authority)));
    let address = name(&host).parse::<IpAddr>().ok();
    let is_local = name(&host).eq_ignore_ascii_case("localhost")
        || address.is_some_and(|address| address.to_canonical().is_loopback());
    if !(is_local || is_listed(&host) || (address.is_some() && !options.is_loopback())) {
        return Err(Problem::forbidden(format!(
            "this server does not answer to the Host {:?}; name it with --host, or under hosts in [http]",
            name(&host)
        )));
    }
    for origin in headers.get_all(header::ORIGIN) {
        let origin = origin.to_str().unwrap_or_default().split_once("://");
        let origin = origin.and_then(|(_, rest)| authority(rest));
        let is_ours = |origin: Authority| {
            origin == host || options.hosts.iter().any(|host| host.is(name(&origin)))
        };
        if !origin.is_some_and(is_ours) {
            return Err(Problem::forbidden(
                "the Origin header names another site, whose pages may not use this API",
            ));
        }
    }
    let is_proxied = PROXIED.iter().any(|name| headers.contains_key(*name));
    Ok(options.is_loopback() && !options.private && is_local && !is_proxied)
}

fn authority(text: &str) -> Option<Authority> {
    text.parse().ok().filter(|_| !text.contains('@'))
}

fn name(authority: &Authority) -> &str {
    authority
        .host()
        .trim_matches(['[', ']'])
        .trim_end_matches('.')
}

/// Other schemes, such as a proxy's `Basic`, are not ours to judge.
fn bearer(headers: &HeaderMap) -> Option<String> {
    let value = String::from_utf8_lossy(headers.get(header::AUTHORIZATION)?.as_bytes());
    let (scheme, token) = value.split_once(' ').unwrap_or((&value, ""));
    let is_bearer = scheme.eq_ignore_ascii_case("bearer");
    is_bearer.then(|| token.trim().to_owned())
}

/// These hand requests straight to the guard, so that nothing listens beyond loopback.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::{Access, Api, Tokens};
    use crate::keys::Keys;
    use crate::ledger::Store;

    #[tokio::test]
    async fn on_any_other_address_every_read_needs_a_token() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), &Keys::new([7; 32])).unwrap();
        let tokens = Tokens::new(folder.path());
        let token = format!("Bearer {}", tokens.add("eve", Access::Read).unwrap());
        let description = routes::openapi::described().into_openapi();
        for address in ["0.0.0.0:8470", "[::]:8470", "192.0.2.7:8470"] {
            let mut options = Options::new(address.parse().unwrap());
            options.tokens = tokens.clone();
            options.hosts.push("gateway.example".parse().unwrap());
            let guard = Guard::new(Api::new(store.reader()).into(), options);
            let status = async |path: &str, host: &str, token: Option<&str>| {
                let mut request = Request::get(path).header("host", host);
                if let Some(token) = token {
                    request = request.header("authorization", token);
                }
                let request = request.body(Body::empty()).unwrap();
                guard.clone().answer(request).await.status().as_u16()
            };
            for (path, _) in description.paths.paths.iter().filter(|p| p.1.get.is_some()) {
                let expected = if path == "/healthz" { 200 } else { 401 };
                let path = path.replace(['{', '}', '*'], "");
                assert_eq!(status(&path, "localhost", None).await, expected, "{path}");
            }
            for host in ["192.0.2.7:8470", "[2001:db8::1]", "Gateway.Example.:443"] {
                assert_eq!(status("/vkey", host, None).await, 401, "{host}");
                assert_eq!(status("/vkey", host, Some(&token)).await, 200, "{host}");
            }
            assert_eq!(status("/vkey", "other.example", Some(&token)).await, 403);
        }
    }
}
