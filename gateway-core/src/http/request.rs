//! A request's token and parameters, and the way from a handler to the ledger.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, Query, RawPathParams};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use tiot_protocol::Instant;
use tokio::sync::Semaphore;

use super::quota::Census;
use super::sites::Mount;
use super::{Access, Api, Options, Problem, Served, Token};
use crate::engine::Gateway;
use crate::ledger::{Error, View};
use crate::live::{Status, Unavailable};
use crate::site::{Handler, Site, folded};

/// The most events or blocks of one page.
pub const MAX_PAGE: usize = 1000;
pub(super) const DEFAULT_PAGE: usize = 100;
/// How long a command waits for a gateway that is starting.
const START: Duration = Duration::from_secs(10);
const MAX_PARAMETERS: usize = 256;

/// All that a server's requests share.
pub(super) struct Shared {
    pub options: Options,
    pub served: Served,
    pub queries: Arc<Semaphore>,
    /// By the name of their token.
    pub streams: Census<Option<String>>,
}

/// What the guard knows of a request that it let through.
pub(super) struct Visit {
    pub shared: Arc<Shared>,
    pub mount: Option<Mount>,
    pub bearer: Option<String>,
    /// Whether it may read without a token.
    pub open: bool,
}

/// A request that may read. Handlers reach a site through this, so none can forget the check.
pub(super) struct Ask {
    pub visit: Arc<Visit>,
    pub api: Arc<Api>,
    pub token: Option<Token>,
    /// The variable parts of the path.
    segments: Vec<String>,
    parameters: Vec<(String, String)>,
}

impl Visit {
    pub fn api(&self) -> Option<&Arc<Api>> {
        self.mount.as_ref()?.api.as_ref()
    }

    /// Runs a query where it may block.
    pub async fn query<T: Send + 'static>(
        &self,
        api: &Api,
        query: impl FnOnce(&View) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        // The query holds the permit until it ends, even if its client hangs up meanwhile.
        let turn = self.shared.queries.clone().acquire_owned().await;
        let reader = api.reader.clone();
        let outcome = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            query(&*reader.view()?)
        });
        let outcome = outcome.await;
        outcome.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?
    }

    /// Checks the token as things stand now. A wrong one is refused even where none is needed.
    pub fn require(&self, access: Access) -> Result<Option<Token>, Problem> {
        let unauthorised = |detail| Err(Problem::new(StatusCode::UNAUTHORIZED, detail));
        let Some(bearer) = &self.bearer else {
            return match access {
                Access::Read if self.open => Ok(None),
                _ => unauthorised(
                    "this needs a token from `tiot token add`, sent as Authorization: Bearer TOKEN",
                ),
            };
        };
        let of_site = || self.api()?.tokens.check(bearer);
        match self.shared.options.tokens.check(bearer).or_else(of_site) {
            None => unauthorised("the token is unknown, has expired, or has been revoked"),
            Some(token) if token.access >= access => Ok(Some(token)),
            Some(token) => Err(Problem::forbidden(format!(
                "the token {:?} may only read here",
                token.name
            ))),
        }
    }
}

impl Token {
    /// Refuses a handler that it may not command.
    pub(super) fn require(&self, site: &Site, handler: Handler) -> Result<(), Problem> {
        let refusal = || {
            format!(
                "the token {:?} may command only {}",
                self.name,
                self.allow.join(", ")
            )
        };
        let is_allowed = self.allows(&site.handler_name(handler));
        is_allowed
            .then_some(())
            .ok_or_else(|| Problem::forbidden(refusal()))
    }
}

impl FromRequestParts<()> for Ask {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, (): &()) -> Result<Self, Problem> {
        let visit = parts.extensions.remove::<Arc<Visit>>();
        let visit = visit.ok_or_else(|| Problem::forbidden("the request missed the guard"))?;
        let access = if parts.method.is_safe() {
            Access::Read
        } else {
            Access::Write
        };
        let token = visit.require(access)?;
        let api = visit.api().cloned();
        let api = api.ok_or_else(|| Problem::not_found("there is no such site; see /sites"))?;
        let path = RawPathParams::from_request_parts(parts, &())
            .await
            .map_err(Problem::bad_request)?;
        let Query::<Vec<_>>(parameters) =
            Query::try_from_uri(&parts.uri).map_err(Problem::bad_request)?;
        if parameters.len() > MAX_PARAMETERS {
            return Err(Problem::bad_request(format!(
                "a query has at most {MAX_PARAMETERS} parameters"
            )));
        }
        Ok(Self {
            segments: path.iter().map(|(_, value)| value.to_owned()).collect(),
            visit,
            api,
            token,
            parameters,
        })
    }
}

impl Ask {
    /// The variable parts of the path, joined by colons.
    pub fn subject(&self) -> String {
        self.segments.join(":")
    }

    /// Takes every value of a parameter.
    pub fn all(&mut self, name: &str) -> Vec<String> {
        self.parameters
            .extract_if(.., |(key, _)| key == name)
            .map(|(_, value)| value)
            .collect()
    }

    /// Takes a parameter that may be given once.
    pub fn optional<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Option<T>, Problem> {
        match &self.all(name)[..] {
            [] => Ok(None),
            [value] => value
                .parse()
                .map(Some)
                .map_err(|error| Problem::bad_request(format!("{name}: {error}"))),
            _ => Err(Problem::bad_request(format!("{name} is given twice"))),
        }
    }

    pub fn required<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<T, Problem> {
        self.optional(name)?
            .ok_or_else(|| Problem::bad_request(format!("the parameter {name} is missing")))
    }

    /// Takes `limit`.
    pub fn page_size(&mut self) -> Result<usize, Problem> {
        let limit = Some(self.optional("limit")?.unwrap_or(DEFAULT_PAGE))
            .filter(|limit| (1..=MAX_PAGE).contains(limit));
        limit.ok_or_else(|| Problem::bad_request(format!("limit must be from 1 to {MAX_PAGE}")))
    }

    /// Refuses a parameter that was not taken, since a mistyped filter would otherwise give a
    /// wrong answer that looks right.
    pub fn finish(&self) -> Result<(), Problem> {
        self.parameters.first().map_or(Ok(()), |(name, _)| {
            Err(Problem::bad_request(format!(
                "there is no parameter {name:?} here"
            )))
        })
    }

    /// Runs a query on the site's ledger, once all the parameters are taken.
    pub async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&View) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        self.finish()?;
        self.visit.query(&self.api, query).await
    }

    /// The token in whose name it commands, and the gateway's status once that has started.
    pub async fn commander(&self) -> Result<(Token, Arc<Status>), Problem> {
        let (Some(gateway), Some(token)) = (&self.api.gateway, &self.token) else {
            return Err(Problem::forbidden("this server only reads"));
        };
        let status = tokio::time::timeout(START, gateway.started())
            .await
            .ok()
            .flatten();
        let status = status.ok_or_else(|| Problem::unavailable("the gateway has not started"))?;
        Ok((token.clone(), status))
    }

    /// Runs `call` on the gateway, and gives its result once all that it changed is durable.
    pub async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Gateway, Instant) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let gateway = self.api.gateway.as_ref().ok_or(Unavailable::Stopped);
        let answer = gateway
            .and_then(|it| it.call(call))
            .map_err(Problem::unavailable)?;
        answer
            .await
            .map_err(|_| Problem::unavailable(Unavailable::Stopped))
    }

    /// Like [`Self::query`], about events among which a user's request may still wait for its vote.
    pub async fn query_events<T: Send + 'static>(
        &self,
        ids: Vec<String>,
        query: impl FnOnce(&View, &[String]) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let (asked, is_users) = (
            ids.clone(),
            ids.iter().any(|id| folded(id).starts_with("user:")),
        );
        let problem = match self.query(move |view| query(view, &asked)).await {
            Err(problem) if is_users && problem.status() == StatusCode::NOT_FOUND => problem,
            other => return other,
        };
        let waiting = self.call(move |gateway, _| {
            let is_asked = |id: &str| ids.iter().any(|asked| folded(asked) == folded(id));
            let (id, chain) = gateway.pending_ids().find(|it| is_asked(&it.0))?;
            let chain = gateway.site().chain_name(chain);
            Some(format!(
                "{id} is not registered yet: it waits for the vote of chain {chain}"
            ))
        });
        let waiting = waiting.await.ok().flatten();
        Err(waiting.map_or(problem, |detail| Problem::new(StatusCode::CONFLICT, detail)))
    }

    /// Describes the site that the gateway runs, or else the ledger's newest, if it has one.
    pub async fn survey<T: Serialize + Default + 'static>(
        &self,
        describe: fn(&Site, Option<&Status>) -> T,
    ) -> Result<Response, Problem> {
        let status = self.api.status();
        self.query(move |view| match (status, view.site()) {
            (Some(status), _) => json(describe(&status.site, Some(&status))),
            (None, Err(Error::NotFound(_))) => json(T::default()),
            (None, site) => json(describe(site?, None)),
        })
        .await
    }
}

pub(super) fn json(value: impl Serialize) -> Result<Response, Problem> {
    Ok(axum::Json(value).into_response())
}

pub(super) fn document(
    media_type: &str,
    body: impl Into<axum::body::Body>,
) -> Result<Response, Problem> {
    let charset = if media_type.starts_with("text/") {
        "; charset=utf-8"
    } else {
        ""
    };
    Ok((
        [(header::CONTENT_TYPE, format!("{media_type}{charset}"))],
        body.into(),
    )
        .into_response())
}

/// Text as one segment of a path.
pub(super) fn segment(text: &str) -> impl Display {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b':');
    utf8_percent_encode(text, ESCAPED)
}
