//! The OpenAPI document, generated from the table of routes.

use super::input::Input;
use super::query::{Kind, Param};
use super::reply::{self, Response};
use super::routes::{Content, Handler, ROUTES, Route, spaced};
use super::schemas::Schemas;
use crate::Result;
use hyper::Method;
use std::sync::LazyLock;
use utoipa::OpenApi as _;
use utoipa::openapi::path::{HttpMethod, Operation, OperationBuilder, ParameterBuilder, ParameterIn};
use utoipa::openapi::request_body::RequestBodyBuilder;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{self, Info, ObjectBuilder, OpenApi, Ref, Required, ResponseBuilder, Type};

pub(super) async fn document(_: Input<'_>) -> Result<Response> {
    static DOCUMENT: LazyLock<OpenApi> = LazyLock::new(generate);
    reply::json(&*DOCUMENT)
}

fn generate() -> OpenApi {
    let mut document = Schemas::openapi();
    document.info = Info::new("Commutant", env!("CARGO_PKG_VERSION"));
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    for route in ROUTES {
        let method = match route.method {
            Method::POST => HttpMethod::Post,
            Method::PUT => HttpMethod::Put,
            Method::DELETE => HttpMethod::Delete,
            _ => HttpMethod::Get,
        };
        let elsewhere = route.has_space().then(|| (spaced(route.path), format!("{}_in_space", route.name)));
        for (path, name) in [(route.path.into(), route.name.into())].into_iter().chain(elsewhere) {
            document.paths.add_path_operation(&path, vec![method.clone()], operation(route, &path, name));
        }
    }
    document
}

fn operation(route: &Route, path: &str, name: String) -> Operation {
    let variables = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let variables = variables.map(|name| parameter(name, ParameterIn::Path, Type::String).required(Required::True));
    let response = |description: &str, content: Content| {
        let response = ResponseBuilder::new().description(description);
        media(content).into_iter().fold(response, |response, (ty, content)| response.content(ty, content)).build()
    };
    let body = media(route.body).map(|(ty, content)| RequestBodyBuilder::new().content(ty, content).build());
    let status = if matches!(route.reply, Content::Upgrade) { "101" } else { "200" };
    let operation = OperationBuilder::new()
        .operation_id(Some(name))
        .summary(Some(route.summary))
        .parameters(Some(variables.chain(route.params.iter().map(option))))
        .request_body(body)
        .response(status, response("Success.", route.reply))
        .response("default", response("An error.", Content::Json("ErrorReply")));
    match route.handler {
        Handler::Public(_) => operation.build(),
        // The empty requirement stands for a server without tokens.
        _ => operation.securities(Some([SecurityRequirement::new("token", [""; 0]), Default::default()])).build(),
    }
}

fn parameter(name: &str, place: ParameterIn, ty: Type) -> ParameterBuilder {
    let minimum = (ty == Type::Integer).then_some(0);
    ParameterBuilder::new()
        .name(name)
        .parameter_in(place)
        .schema(Some(ObjectBuilder::new().schema_type(ty).minimum(minimum)))
}

fn option(param: &Param) -> ParameterBuilder {
    let (name, kind, meaning) = param.describe();
    let (place, ty) = match kind {
        Kind::Text => (ParameterIn::Query, Type::String),
        Kind::Number => (ParameterIn::Query, Type::Integer),
        Kind::Flag => (ParameterIn::Query, Type::Boolean),
        Kind::Header => (ParameterIn::Header, Type::String),
    };
    let required = if param.is_required() { Required::True } else { Required::False };
    parameter(name, place, ty).required(required).description(Some(meaning))
}

fn media(content: Content) -> Option<(&'static str, openapi::Content)> {
    match content {
        Content::Nothing | Content::Upgrade => None,
        Content::Json(schema) => Some(("application/json", openapi::Content::new(Some(Ref::from_schema_name(schema))))),
        Content::Other(ty) => Some((ty, openapi::Content::default())),
    }
}
