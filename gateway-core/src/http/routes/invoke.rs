//! Users' commands.

use std::time::Duration;

use axum::Json;
use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;

use crate::engine::InvokeError;
use crate::http::Problem;
use crate::http::request::{Ask, segment};
use crate::ledger::{Error, Lookup};
use crate::live::Handle;
use crate::site::{USER, Value};

/// The most seconds that an answer waits for its event to be registered.
pub const MAX_WAIT: u64 = 30;
const MAX_KEY: usize = 255;

/// A user's request, which is on the gateway's disk.
#[derive(Serialize, ToSchema)]
struct Invocation {
    /// The id of its event, which is the root cause of all that follows.
    id: String,
    /// The `device:handler` that it asks for.
    target: String,
    /// Whether the event is in the ledger yet. The device is commanded only then.
    registered: bool,
    /// Whether an earlier request had this idempotency key, so that this one did nothing.
    repeated: bool,
}

/// What a request may carry.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = InvocationBody)]
struct Body {
    /// A number, `true` or `false`, or text of at most 32 octets.
    #[schema(value_type = Option<serde_json::Value>)]
    value: Option<Box<RawValue>>,
}

/// Ask for a handler to be carried out, in the name of a write token.
#[utoipa::path(
    post, path = "/api/v1/devices/{device}/handlers/{handler}", operation_id = "invokeHandler",
    tag = "commands", security(("token" = [])),
    params(
        ("device" = String, Path, example = "door"),
        ("handler" = String, Path, example = "unlock"),
        ("wait" = Option<u64>, Query, maximum = 30,
            description = "Seconds to wait for the event to be registered"),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, pattern = "^[!-~]{1,255}$",
            description = "A request with a key that this user has used gets the first one's event"),
    ),
    request_body = Option<Body>,
    responses(
        (status = 201, description = "It is registered", body = Invocation,
            headers(("Location" = String, description = "The event"))),
        (status = 202, description = "It waits for its chain's vote", body = Invocation),
    ),
)]
pub(super) async fn invoke(
    headers: HeaderMap,
    mut ask: Ask,
    body: Bytes,
) -> Result<Response, Problem> {
    let wait = Some(ask.optional("wait")?.unwrap_or(0)).filter(|&wait| wait <= MAX_WAIT);
    let wait =
        wait.ok_or_else(|| Problem::bad_request(format!("wait is at most {MAX_WAIT} seconds")))?;
    let key = idempotency_key(&headers)?;
    ask.finish()?;
    let body = match body.trim_ascii() {
        b"" | b"null" => Ok(Body::default()),
        json if json.starts_with(b"{") => serde_json::from_slice(json).map_err(|it| it.to_string()),
        _ => Err("it is no JSON object".to_owned()),
    };
    let advice = r#"send no body, or {"value":…}; the user is the one whom the token names"#;
    let Body { value } =
        body.map_err(|cause| Problem::bad_request(format!("{cause}: {advice}")))?;
    let value = value.map(|json| Value::from_json(json.get())).transpose();
    let value = value.map_err(|unfit| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, unfit))?;
    let (token, status) = ask.commander().await?;
    let unknown = || Problem::not_found(format!("the site has no handler {:?}", ask.subject()));
    // Handlers keep their numbers, so an older version of the site will do to find one.
    let target = status
        .site
        .find_handler(&ask.subject())
        .ok_or_else(unknown)?;

    token.require(&status.site, target)?;

    let user = token.name.clone();
    let call = ask
        .call(move |gateway, now| gateway.invoke_with(now, &user, (target, value), key.as_deref()));
    let outcome = call.await?;
    let invoked = outcome.map_err(|error| match error {
        InvokeError::UnknownHandler => unknown(),
        InvokeError::Busy => Problem::unavailable(error),
        _ => Problem::new(StatusCode::UNPROCESSABLE_ENTITY, error),
    })?;

    let agent = status.site.device_name(USER);
    let id = format!("{agent}:{}:{}", token.name, invoked.counter);
    let location = [(header::LOCATION, format!("/api/v1/events/{}", segment(&id)))];
    let answer = Invocation {
        registered: registration(&ask, &id, Duration::from_secs(wait)).await,
        target: status.site.handler_name(target),
        repeated: invoked.repeated,
        id,
    };
    Ok(if answer.registered {
        (StatusCode::CREATED, location, Json(answer)).into_response()
    } else {
        (StatusCode::ACCEPTED, Json(answer)).into_response()
    })
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<Vec<u8>>, Problem> {
    let is_valid =
        |key: &[u8]| (1..=MAX_KEY).contains(&key.len()) && key.iter().all(u8::is_ascii_graphic);
    let keys: Vec<_> = headers.get_all("idempotency-key").iter().collect();
    match keys[..] {
        [] => Ok(None),
        [key] if is_valid(key.as_bytes()) => Ok(Some(key.as_bytes().to_vec())),
        _ => Err(Problem::bad_request(format!(
            "give one Idempotency-Key, of 1 to {MAX_KEY} ASCII characters with no space"
        ))),
    }
}

/// Whether an event is seen to be registered within `wait`. A failure to look is no error,
/// because the command stands.
async fn registration(ask: &Ask, id: &str, wait: Duration) -> bool {
    let Some(mut commits) = ask.api.gateway.as_ref().map(Handle::commits) else {
        return false;
    };
    let deadline = Instant::now() + wait;
    loop {
        let id = id.to_owned();
        let found = ask.query(move |view| match Lookup::new(view).outline_of(&id) {
            Err(Error::NotFound(_)) => Ok(false),
            found => Ok(found.map(|_| true)?),
        });
        if let Ok(true) = found.await {
            return true;
        } else if Instant::now() >= deadline
            || !matches!(timeout_at(deadline, commits.changed()).await, Ok(Ok(())))
        {
            return false;
        }
    }
}

/// Makes one of the demo's simulated sensors report an event of its own.
pub(super) async fn fire_sensor(ask: Ask) -> Result<Response, Problem> {
    ask.finish()?;
    let sensor = ask.subject();
    if !ask.api.sensors.contains(&sensor) {
        Err(Problem::not_found(format!(
            "there is no simulated sensor {sensor:?}"
        )))
    } else if (ask.api.fire)(&sensor) {
        Ok((StatusCode::ACCEPTED, Json(json!({ "sensor": sensor }))).into_response())
    } else {
        Err(Problem::unavailable(
            "the simulation has too many requests waiting",
        ))
    }
}
