//! The admin's routes for what was found elsewhere.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sqfgap_core::Gap;
use sqfgap_protocol::Decimal;
use tokio::task::spawn_blocking;
use utoipa::{IntoParams, ToSchema};

use crate::app::{App, certificate};
use crate::error::{Error, Result};
use crate::export::tables::RangeRow;
use crate::http::extract::{Admin, Json, Query, Upload};
use crate::import::contents::{Added, Import};
use crate::import::dates::{self, DateOrder};
use crate::import::{sheet, units};
use crate::rules::identity::checked_name;
use crate::store::gap_credits::{CreditKind, GapCredit};
use crate::store::imported_ranges::Source;
use crate::time::{self, now};

#[derive(Serialize, ToSchema)]
pub(super) struct ImportReport {
    /// If true, nothing was stored.
    dry_run: bool,
    #[serde(flatten)]
    added: Added,
    /// What was read in one way where the sender may have meant another.
    notes: Vec<String>,
    /// In a dry run, each range as it was read.
    #[serde(skip_serializing_if = "Option::is_none")]
    ranges: Option<Vec<RangeRow>>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct SheetOptions {
    /// The minimum length of the rows that give none.
    #[param(minimum = 1)]
    min_length: Option<u32>,
    /// How to read a date such as 03/04/2005.
    #[param(inline)]
    date_order: Option<DateOrder>,
    /// Check the file and report, but store nothing.
    dry_run: Option<bool>,
}

/// Import ranges that were searched elsewhere, from CSV
///
/// The columns are volunteer, computer, from, to, completed and min_length. All rows are stored, or none.
#[utoipa::path(post, path = "/api/v1/ranges/import", tag = "admin", security(("admin_token" = [])),
    params(SheetOptions),
    request_body(content = String, content_type = "text/csv",
        example = "volunteer,computer,from,to,completed,min_length\nvolunteer-a,desktop,1e15,2e15,2005-09-12,15\n"),
    responses((status = OK, body = ImportReport)))]
pub(super) async fn import_ranges(
    _: Admin,
    State(app): State<App>,
    Query(SheetOptions { min_length, date_order, dry_run }): Query<SheetOptions>,
    upload: Upload,
) -> Result<Json<ImportReport>> {
    let options = sheet::Options { min_length, date_order };
    let sheet = spawn_blocking(move || sheet::read(&{ upload }.bytes, options, time::day(now()))).await??;
    report(&app, Import::new(Source::Admin, sheet.ranges, Vec::new()), dry_run, sheet.notes).await
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct UnitOptions {
    /// Check the file and report, but store nothing.
    dry_run: Option<bool>,
}

/// Import another server's export of units, as published ranges with their gaps
///
/// Every checksum and every gap is checked. All units are stored, or none.
#[utoipa::path(post, path = "/api/v1/units/import", tag = "admin", security(("admin_token" = [])),
    params(UnitOptions), request_body(content = String, content_type = "text/plain"),
    responses((status = OK, body = ImportReport)))]
pub(super) async fn import_units(
    _: Admin,
    State(app): State<App>,
    Query(UnitOptions { dry_run }): Query<UnitOptions>,
    upload: Upload,
) -> Result<Json<ImportReport>> {
    let import = spawn_blocking(move || units::read(&{ upload }.bytes, Source::Admin)).await??;
    if import.ranges.is_empty() {
        return Err(Error::invalid("the body holds no units: send a file from api/v1/export/units.jsonl"));
    }
    report(&app, import, dry_run, Vec::new()).await
}

async fn report(app: &App, import: Import, dry_run: Option<bool>, notes: Vec<String>) -> Result<Json<ImportReport>> {
    let dry_run = dry_run.unwrap_or(false);
    let ranges = dry_run.then(|| import.ranges.iter().map(RangeRow::from).collect());
    Ok(Json(ImportReport { dry_run, added: import.run(&app.store, dry_run).await?, notes, ranges }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ForeignGap {
    start: Decimal,
    #[schema(minimum = 1, example = 18)]
    length: u32,
    /// Whom to credit.
    #[schema(example = "volunteer-a")]
    finder: String,
    /// The day on which it was found.
    #[schema(example = "2005-09-09")]
    found: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct AcceptedGap {
    start: Decimal,
    length: u32,
    /// Its certificate, relative to the server's base URL.
    page: String,
}

/// Add a single gap that was found elsewhere
///
/// It is checked, and is then an upper bound for its length. Sending it again replaces the finder and the date.
#[utoipa::path(post, path = "/api/v1/gaps", tag = "admin", security(("admin_token" = [])), request_body = ForeignGap,
    responses((status = CREATED, description = "The gap is new", body = AcceptedGap),
              (status = OK, description = "The gap was known", body = AcceptedGap)))]
pub(super) async fn add_gap(
    _: Admin,
    State(app): State<App>,
    Json(ForeignGap { start, length, finder, found }): Json<ForeignGap>,
) -> Result<(StatusCode, Json<AcceptedGap>)> {
    let gap = Gap { start: start.0, length };
    let found = found.map(|text| dates::parse(&text, None, time::day(now()))).transpose();
    let credit = GapCredit {
        kind: CreditKind::Bound,
        source: Source::Admin,
        finder: checked_name("finder", &finder)?.to_owned(),
        found: found.map_err(|cause| Error::invalid(format!("found {cause}")))?.map(|day| day.to_string()),
    };
    let import = Import::new(Source::Admin, Vec::new(), vec![(vec![gap], credit)]);
    let is_new = import.run(&app.store, false).await?.new_gaps > 0;
    certificate::kept(&app.store, gap).await?;
    let status = if is_new { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, Json(AcceptedGap { start, length, page: format!("gaps/{start}") })))
}
