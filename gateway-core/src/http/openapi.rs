//! The OpenAPI document. Its operations and schemas come from the handlers and the types that
//! they answer with; here is what they share.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use axum::response::Response;
use serde_json::{Value, json};
use utoipa::openapi::response::{self, ResponseBuilder};
use utoipa::openapi::schema::{ObjectBuilder, Type};
use utoipa::openapi::{Content, Ref, RefOr, Schema};
use utoipa::{IntoResponses, OpenApi, PartialSchema, ToSchema};

use super::moment::Moment;
use super::request::{self, Ask};
use super::{MAX_PAGE, Problem, problem};
use crate::provenance::{Format, Graph};

/// What any operation may be refused with.
const REFUSALS: [(u16, &str); 12] = [
    (400, "A parameter or header is malformed or unknown"),
    (401, "A token is needed, or this one is unknown"),
    (403, "The token may only read, or Host or Origin is foreign"),
    (404, "Nothing has that name"),
    (408, "The request came too slowly"),
    (409, "The stream's starting point is beyond the ledger"),
    (413, "The body is too large"),
    (414, "The path and query are too long"),
    (
        422,
        "The answer is too large, or the idempotency key was used for another handler",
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
    components(schemas(Problem, Graph, EventId, FormatName, Moment, Cursor, Limit))
)]
struct Frame;

/// Declares a type that only names a parameter's schema.
macro_rules! parameter {
    ($name:ident: $kind:ident, $description:literal, |$schema:ident| $rules:expr) => {
        #[doc = $description]
        pub(super) enum $name {}

        impl ToSchema for $name {}

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let $schema = ObjectBuilder::new().schema_type(Type::$kind);
                $rules.description(Some($description)).into()
            }
        }
    };
}

parameter!(EventId: String, "`device:handler:counter`, or `device:handler` for its latest event.",
    |text| text.pattern(Some("^[^:]+:[^:]+(:[0-3]?[0-9]{1,9})?$")).examples(["door:unlock"]));
parameter!(FormatName: String, "The form of the answer. It overrides the Accept header.",
    |text| text.enum_values(Some(Format::all_names())));
parameter!(Cursor: Integer, "A position in the ledger, from 0.",
    |number| number.minimum(Some(0)).maximum(Some(u64::MAX)).examples([1]));
parameter!(Limit: Integer, "The most items of a page.",
    |number| number.minimum(Some(1)).maximum(Some(MAX_PAGE)).default(Some(request::DEFAULT_PAGE.into())));

/// A graph in each of its formats.
pub(super) enum Graphs {}

impl IntoResponses for Graphs {
    fn responses() -> BTreeMap<String, RefOr<response::Response>> {
        let mut response = ResponseBuilder::new().description("The events that causes link");
        for &format in Format::ALL {
            let schema = match format {
                Format::Json => Ref::from_schema_name(Graph::name()).into(),
                Format::ProvJson => ObjectBuilder::new().into(),
                _ => String::schema(),
            };
            response = response.content(format.media_type(), Content::new(Some(schema)));
        }
        BTreeMap::from([("200".into(), response.build().into())])
    }
}

pub(super) fn frame() -> utoipa::openapi::OpenApi {
    Frame::openapi()
}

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
    let mut document = json!(super::described().into_openapi());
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
