//! The OpenAPI schemas of the parameters and answers that routes share.

use std::collections::BTreeMap;

use utoipa::openapi::response::{self, ResponseBuilder};
use utoipa::openapi::schema::{AnyOfBuilder, KnownFormat, ObjectBuilder, SchemaFormat, Type};
use utoipa::openapi::{Content, Ref, RefOr, Schema};
use utoipa::{IntoResponses, PartialSchema, ToSchema};

use crate::http::request::{self, MAX_PAGE};
use crate::provenance::{Format, Graph};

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
parameter!(HandlerName: String, "`device:handler`.",
    |text| text.pattern(Some("^[^:]+:[^:]+$")).examples(["door:unlock"]));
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

/// A date in UTC, or any RFC 3339 time.
pub(super) enum Moment {}

impl ToSchema for Moment {}

impl PartialSchema for Moment {
    fn schema() -> RefOr<Schema> {
        let form = |format| {
            let text = ObjectBuilder::new().schema_type(Type::String);
            text.format(Some(SchemaFormat::KnownFormat(format)))
        };
        let forms = AnyOfBuilder::new().item(form(KnownFormat::DateTime));
        Schema::AnyOf(forms.item(form(KnownFormat::Date)).build()).into()
    }
}
