//! Routes for those who run or probe the server.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use sqfgap_protocol::ServerInfo;

use crate::app::App;
use crate::error::Result;
use crate::http::extract::Json;
use crate::time::now;

/// Say what this server is
#[utoipa::path(get, path = "/api/v1/server", tag = "public", responses((status = OK, body = ServerInfo)))]
pub(super) async fn server_info(State(app): State<App>) -> Json<ServerInfo> {
    Json(ServerInfo::new(env!("CARGO_PKG_VERSION"), app.config.min_client_version.as_ref().map(ToString::to_string)))
}

/// Check that the server can reach its database
#[utoipa::path(get, path = "/healthz", tag = "public", responses((status = OK, body = String)))]
pub(super) async fn health(State(app): State<App>) -> Result<&'static str> {
    app.store.ping().await?;
    Ok("ok\n")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "public",
    responses((status = OK, body = String, content_type = "application/openmetrics-text")))]
pub(super) async fn metrics(State(app): State<App>) -> Result<impl IntoResponse> {
    let text = app
        .metrics
        .render(&mut *app.store.read().await?, app.batches.waiting(), app.config.at_work_since(now()))
        .await?;
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text))
}
