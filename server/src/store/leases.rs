//! Who holds which unit, and until when.

use sqfgap_core::SearchRange;
use sqlx::{FromRow, Result, Row, any::AnyRow, query, query_as, query_scalar};

use super::{Db, Millis, text_enum, units::span_of};

text_enum! {
    /// How a lease ended, if it has. The server withdraws one whose result it no longer needs.
    LeasePhase {
        Active = "active",
        Submitted = "submitted",
        Expired = "expired",
        Released = "released",
        Withdrawn = "withdrawn",
    }
}

#[derive(Clone, Debug, FromRow)]
pub(crate) struct Lease {
    pub(crate) id: i64,
    pub(crate) unit_id: i64,
    pub(crate) volunteer_id: i64,
    pub(crate) computer_id: i64,
    pub(crate) state: LeasePhase,
    pub(crate) issued_at: Millis,
    pub(crate) expires_at: Millis,
    pub(crate) permille: i64,
}

/// A lease, with what its unit covers.
pub(crate) struct Assignment {
    pub(crate) lease: Lease,
    pub(crate) span: SearchRange,
}

impl FromRow<'_, AnyRow> for Assignment {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self { lease: Lease::from_row(row)?, span: span_of(row)? })
    }
}

/// What a volunteer has out.
pub(crate) struct Load {
    pub(crate) active_leases: i64,
    pub(crate) computer_leases: i64,
    pub(crate) unchecked_results: i64,
}

/// Adds an active lease and returns its id.
///
/// Ids follow the clock, so that a database restored from a backup does not give out ids that clients still hold.
pub(crate) async fn insert(
    db: &mut Db,
    unit_id: i64,
    volunteer_id: i64,
    computer_id: i64,
    now: Millis,
    expires_at: Millis,
) -> Result<i64> {
    query_scalar(
        "INSERT INTO leases (id, unit_id, volunteer_id, computer_id, state, issued_at, expires_at)
         VALUES (COALESCE((SELECT MAX(id) + 1 FROM leases WHERE id >= $1), $1), $2, $3, $4, 'active', $5, $6)
         RETURNING id",
    )
    .bind(now * 1000)
    .bind(unit_id)
    .bind(volunteer_id)
    .bind(computer_id)
    .bind(now)
    .bind(expires_at)
    .fetch_one(db)
    .await
}

/// The lease `id`, if it is this volunteer's.
pub(crate) async fn owned(db: &mut Db, id: i64, volunteer_id: i64) -> Result<Option<Assignment>> {
    query_as(
        "SELECT leases.*, unit_from, unit_to, min_length FROM leases JOIN units ON units.id = unit_id
         WHERE leases.id = $1 AND volunteer_id = $2",
    )
    .bind(id)
    .bind(volunteer_id)
    .fetch_optional(db)
    .await
}

pub(crate) async fn active_of_computer(db: &mut Db, volunteer_id: i64, computer_id: i64) -> Result<Vec<Assignment>> {
    query_as(
        "SELECT leases.*, unit_from, unit_to, min_length FROM leases JOIN units ON units.id = unit_id
         WHERE volunteer_id = $1 AND computer_id = $2 AND leases.state = 'active' ORDER BY unit_from",
    )
    .bind(volunteer_id)
    .bind(computer_id)
    .fetch_all(db)
    .await
}

pub(crate) async fn load(db: &mut Db, volunteer_id: i64, computer_id: i64) -> Result<Load> {
    let row = query(
        "SELECT (SELECT COUNT(*) FROM leases WHERE volunteer_id = $1 AND state = 'active'),
                (SELECT COUNT(*) FROM leases WHERE volunteer_id = $1 AND computer_id = $2 AND state = 'active'),
                (SELECT COUNT(*) FROM results WHERE volunteer_id = $1 AND state = 'unchecked')",
    )
    .bind(volunteer_id)
    .bind(computer_id)
    .fetch_one(db)
    .await?;
    Ok(Load { active_leases: row.try_get(0)?, computer_leases: row.try_get(1)?, unchecked_results: row.try_get(2)? })
}

/// A unit's latest leases, the newest first.
pub(crate) async fn of_unit(db: &mut Db, unit_id: i64, limit: i64) -> Result<Vec<Lease>> {
    let sql = "SELECT * FROM leases WHERE unit_id = $1 ORDER BY issued_at DESC LIMIT $2";
    query_as(sql).bind(unit_id).bind(limit).fetch_all(db).await
}

pub(crate) async fn active_of_unit(db: &mut Db, unit_id: i64) -> Result<Vec<Lease>> {
    query_as("SELECT * FROM leases WHERE unit_id = $1 AND state = 'active'").bind(unit_id).fetch_all(db).await
}

pub(crate) async fn count_active(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM leases WHERE state = 'active'").fetch_one(db).await
}

pub(crate) async fn overdue(db: &mut Db, now: Millis, limit: i64) -> Result<Vec<Lease>> {
    let sql = "SELECT * FROM leases WHERE state = 'active' AND expires_at <= $1 ORDER BY expires_at LIMIT $2";
    query_as(sql).bind(now).bind(limit).fetch_all(db).await
}

pub(crate) async fn renew(db: &mut Db, id: i64, expires_at: Millis, permille: i64) -> Result<()> {
    let sql = "UPDATE leases SET state = 'active', expires_at = $2, permille = $3 WHERE id = $1";
    query(sql).bind(id).bind(expires_at).bind(permille).execute(db).await.map(drop)
}

pub(crate) async fn end(db: &mut Db, id: i64, phase: LeasePhase) -> Result<()> {
    query("UPDATE leases SET state = $2 WHERE id = $1").bind(id).bind(phase).execute(db).await.map(drop)
}

/// Makes a volunteer's leases overdue, so that their units go out again.
pub(crate) async fn cut_short_for_volunteer(db: &mut Db, volunteer_id: i64, now: Millis) -> Result<()> {
    let sql = "UPDATE leases SET expires_at = $2 WHERE volunteer_id = $1 AND state = 'active'";
    query(sql).bind(volunteer_id).bind(now).execute(db).await.map(drop)
}

pub(crate) async fn withdraw_in_range(db: &mut Db, range_id: i64) -> Result<()> {
    let sql = "UPDATE leases SET state = 'withdrawn'
               WHERE state = 'active' AND (SELECT range_id FROM units WHERE units.id = unit_id) = $1";
    query(sql).bind(range_id).execute(db).await.map(drop)
}
