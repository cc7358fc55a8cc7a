//! HTTP plumbing: the listener, the guards around every route, and the extractors.

pub(crate) mod extract;
mod guard;
pub(crate) mod limits;
pub(crate) mod listener;

use axum::{
    Router,
    middleware::{from_fn, from_fn_with_state},
    response::IntoResponse,
};
use sqfgap_protocol::ErrorCode;
use tower_http::catch_panic::CatchPanicLayer;

use crate::{api, app::App, error::Error, site};

pub(crate) fn router(app: &App) -> Router {
    let routes = api::router(&app.config)
        .merge(site::router())
        .fallback(async || Error::not_found("there is nothing at this address; the routes are listed at api/docs/"))
        .method_not_allowed_fallback(async || {
            Error::new(ErrorCode::MethodNotAllowed, "this route does not take that method; see the Allow header")
        })
        .layer(CatchPanicLayer::custom(|_| Error::internal("a handler panicked").into_response()))
        .layer(from_fn_with_state(app.clone(), guard::guard))
        .layer(from_fn(site::dress))
        .with_state(app.clone());
    // A router's own layers run after routing, which is too late to change the path.
    Router::new().fallback_service(routes).layer(from_fn_with_state(app.clone(), guard::strip_base_path))
}
