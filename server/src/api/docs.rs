//! The OpenAPI description, and the page for browsing it.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use sqfgap_protocol::ErrorReply;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, ResponseBuilder};

use crate::app::App;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::http::extract::Path;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "sqfgap",
        description = "The coordinator of a search for gaps between square-free numbers. Positions and counts of \
                       integers are decimal strings; on input, spellings such as `1e18` and `2^64-100` are read exactly."
    ),
    tags(
        (name = "public", description = "Open to anyone"),
        (name = "volunteer", description = "For clients, with the volunteer's key"),
        (name = "admin", description = "With the admin token"),
    ),
    components(schemas(ErrorReply))
)]
struct Preamble;

pub(super) fn preamble() -> openapi::OpenApi {
    let mut description = Preamble::openapi();
    for scheme in ["admin_token", "volunteer_key"] {
        let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
        description.components.get_or_insert_default().add_security_scheme(scheme, bearer);
    }
    description
}

pub(super) fn router(mut description: openapi::OpenApi, config: &Config) -> Router<App> {
    let error = ResponseBuilder::new()
        .description("An error")
        .content("application/json", Content::new(Some(Ref::from_schema_name("ErrorReply"))))
        .build();
    for path in description.paths.paths.values_mut() {
        for operation in [&mut path.get, &mut path.post, &mut path.patch, &mut path.delete].into_iter().flatten() {
            operation.responses.responses.insert("default".to_owned(), error.clone().into());
        }
    }
    if !config.base_path().is_empty() {
        description.servers = Some(vec![openapi::Server::new(config.base_path())]);
    }
    let json = Bytes::from(description.to_json().expect("the description is plain data"));
    // All addresses are relative, so that they hold under a sub-path.
    Router::new()
        .route("/api/openapi.json", get(|| async move { ([(header::CONTENT_TYPE, "application/json")], json) }))
        .route("/api/docs", get(async || Redirect::permanent("docs/")))
        .route("/api/docs/", get(async || browser_file("")))
        .route("/api/docs/{file}", get(async |Path(file): Path<String>| browser_file(&file)))
}

fn browser_file(name: &str) -> Result<Response> {
    let missing = || Error::not_found("there is no such file");
    // A debug build reads these files from disk.
    if name.contains(['/', '\\']) {
        return Err(missing());
    }
    let settings = utoipa_swagger_ui::Config::from("../openapi.json").validator_url("none").use_base_layout();
    let file = utoipa_swagger_ui::serve(name, Arc::new(settings)).map_err(Error::internal)?.ok_or_else(missing)?;
    let encoding = file.gzpipped.then_some([(header::CONTENT_ENCODING, "gzip")]);
    Ok(([(header::CONTENT_TYPE, file.content_type)], encoding, file.bytes).into_response())
}
