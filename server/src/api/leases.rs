//! The routes on which clients get and return work.

use axum::extract::State;
use sqfgap_protocol::{Heartbeat, LeaseId, LeaseReply, LeaseRequest, LeaseStatus, Receipt, Submission};

use crate::{
    app::App,
    error::Result,
    http::extract::{Caller, Json, Path, Upload},
    rules::{leases, scheduling, submission},
    store::now,
};

/// Ask for a unit
#[utoipa::path(post, path = "/api/v1/leases", tag = "volunteer", security(("volunteer_key" = [])),
    request_body = LeaseRequest, responses((status = OK, body = LeaseReply)))]
pub(super) async fn lease(
    State(app): State<App>,
    Caller(volunteer): Caller,
    Json(mut request): Json<LeaseRequest>,
) -> Result<Json<LeaseReply>> {
    scheduling::check_request(&app.config, &mut request)?;
    let mut tx = app.store.write().await?;
    let offer = scheduling::offer(&mut tx, &app.config, &volunteer, &request, now()).await?;
    tx.commit().await?;
    Ok(Json(LeaseReply::new(offer, volunteer.credit())))
}

/// Renew a lease
#[utoipa::path(post, path = "/api/v1/leases/{id}/heartbeat", tag = "volunteer", security(("volunteer_key" = [])),
    params(("id" = u64, Path)), request_body = Heartbeat, responses((status = OK, body = LeaseStatus)))]
pub(super) async fn heartbeat(
    State(app): State<App>,
    Caller(volunteer): Caller,
    Path(id): Path<LeaseId>,
    Json(heartbeat): Json<Heartbeat>,
) -> Result<Json<LeaseStatus>> {
    let mut tx = app.store.write().await?;
    let state = leases::heartbeat(&mut tx, &app.config, &volunteer, id, heartbeat.progress, now()).await?;
    tx.commit().await?;
    Ok(Json(LeaseStatus::new(id, state)))
}

/// Hand a unit back
#[utoipa::path(post, path = "/api/v1/leases/{id}/release", tag = "volunteer", security(("volunteer_key" = [])),
    params(("id" = u64, Path)), responses((status = OK, body = LeaseStatus)))]
pub(super) async fn release(
    State(app): State<App>,
    Caller(volunteer): Caller,
    Path(id): Path<LeaseId>,
) -> Result<Json<LeaseStatus>> {
    let mut tx = app.store.write().await?;
    let state = leases::release(&mut tx, &volunteer, id, now()).await?;
    tx.commit().await?;
    Ok(Json(LeaseStatus::new(id, state)))
}

/// Submit a result
///
/// It is on disk before the reply is sent, and is checked afterwards. Sending it again changes nothing.
#[utoipa::path(post, path = "/api/v1/leases/{id}/result", tag = "volunteer", security(("volunteer_key" = [])),
    params(("id" = u64, Path)), request_body = Submission, responses((status = OK, body = Receipt)))]
pub(super) async fn submit(
    State(app): State<App>,
    Caller(volunteer): Caller,
    Path(id): Path<LeaseId>,
    upload: Upload,
) -> Result<Json<Receipt>> {
    let mut result: Submission = upload.json()?;
    submission::check_form(&mut result)?;
    let mut tx = app.store.write().await?;
    let credit = submission::submit(&mut tx, &volunteer, id, &result, now()).await?;
    tx.commit().await?;
    app.result_arrived.notify_one();
    Ok(Json(Receipt::new(id, result.checksum, credit)))
}
