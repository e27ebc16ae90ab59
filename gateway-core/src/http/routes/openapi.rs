//! The OpenAPI document. Its operations and schemas come from the handlers and the types that
//! they answer with; here is what they share.

use std::sync::LazyLock;

use axum::response::Response;
use serde_json::{Value, json};
use utoipa::openapi::Ref;
use utoipa::{OpenApi, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::schemas::{Cursor, EventId, FormatName, HandlerName, Limit, Moment};
use super::{
    blocks, chains, devices, events, evidence, invoke, metrics, radios, status, story, stream,
};
use crate::http::problem::{self, Problem};
use crate::http::request::{self, Ask};
use crate::provenance::Graph;

/// What any operation may be refused with.
const REFUSALS: [(u16, &str); 12] = [
    (400, "A parameter or header is malformed or unknown"),
    (401, "A token is needed, or this one is unknown"),
    (
        403,
        "The token may not do this, or Host or Origin is foreign",
    ),
    (404, "Nothing has that name"),
    (408, "The request came too slowly"),
    (
        409,
        "The stream's starting point is beyond the ledger, the command is not open, or the event still waits for its vote",
    ),
    (413, "The body is too large"),
    (414, "The path and query are too long"),
    (
        422,
        "The answer is too large, the value is unfit, the device has too many commands waiting, or the idempotency key was used for another handler",
    ),
    (
        429,
        "This address has too many connections, or this token too many streams",
    ),
    (500, "The ledger cannot be read"),
    (503, "The server, the gateway or the chain is busy"),
];

#[derive(OpenApi)]
#[openapi(
    info(
        title = "tiot",
        description = "Why things happened at a site, and the evidence for it."
    ),
    components(schemas(
        Problem,
        Graph,
        EventId,
        FormatName,
        HandlerName,
        Moment,
        Cursor,
        Limit
    ))
)]
struct Frame;

/// Get this document.
#[utoipa::path(
    get, path = "/api/v1/openapi.json", operation_id = "getOpenApi", tag = "site",
    responses((status = 200, description = "OpenAPI 3.1", body = Object)),
)]
pub(super) async fn document(ask: Ask) -> Result<Response, Problem> {
    static DOCUMENT: LazyLock<Value> = LazyLock::new(complete);
    let visit = ask.visit.clone();
    ask.query(move |_| {
        let mut document = DOCUMENT.clone();
        let prefix = visit.mount.as_ref().map_or("", |mount| &mount.prefix);
        document["servers"] = json!([{ "url": if prefix.is_empty() { "/" } else { prefix } }]);
        document["security"] = if visit.open {
            json!([{}, { "token": [] }])
        } else {
            json!([{ "token": [] }])
        };
        request::json(document)
    })
    .await
}

fn complete() -> Value {
    let mut document = json!(described().into_openapi());
    document["components"]["securitySchemes"]["token"] =
        json!({ "type": "http", "scheme": "bearer", "description": "From `tiot token add`." });
    for (status, description) in REFUSALS {
        let schema = json!({ "schema": Ref::from_schema_name(Problem::name()) });
        document["components"]["responses"][status.to_string()] =
            json!({ "description": description, "content": { problem::MEDIA_TYPE: schema } });
    }
    let Value::Object(paths) = document["paths"].take() else {
        return document;
    };
    for (path, mut item) in paths {
        for operation in item
            .as_object_mut()
            .into_iter()
            .flat_map(|i| i.values_mut())
        {
            for (status, _) in REFUSALS {
                operation["responses"][status.to_string()] =
                    json!({ "$ref": format!("#/components/responses/{status}") });
            }
        }
        // OpenAPI has no way to write a wildcard.
        document["paths"][path.replace("{*", "{")] = item;
    }
    document
}

/// The routes, together with their description.
pub(crate) fn described() -> OpenApiRouter {
    OpenApiRouter::with_openapi(Frame::openapi())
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
        .routes(routes!(story::commands))
        .routes(routes!(story::cancel))
        .routes(routes!(story::why_not))
        .routes(routes!(story::log))
        .routes(routes!(story::readings))
        .routes(routes!(status::status))
        .routes(routes!(status::health))
        .routes(routes!(metrics::metrics))
        .routes(routes!(evidence::inclusion))
        .routes(routes!(evidence::consistency))
        .routes(routes!(evidence::checkpoint))
        .routes(routes!(evidence::vkey))
        .routes(routes!(evidence::tile))
        .routes(routes!(document))
}
