//! Who holds which unit, and until when.

use std::collections::BTreeMap;

use sqfgap_core::search::Unit;
use sqlx::any::AnyRow;
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::database::planner::{in_queue, unindexed};
use super::database::rows::{given, given_ids};
use super::database::types::{Db, Padded, text_enum};
use super::units::unit_of;
use crate::time::Millis;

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
    #[sqlx(rename = "state")]
    pub(crate) phase: LeasePhase,
    pub(crate) issued_at: Millis,
    pub(crate) expires_at: Millis,
    pub(crate) permille: i64,
}

#[derive(Clone)]
pub(crate) struct LeasedUnit {
    pub(crate) lease: Lease,
    pub(crate) unit: Unit,
}

impl FromRow<'_, AnyRow> for LeasedUnit {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self { lease: Lease::from_row(row)?, unit: unit_of(row)? })
    }
}

/// An active lease that is ready to be stored. Its unit may be as new, so it is named by its place.
pub(crate) struct NewLease {
    pub(crate) id: i64,
    pub(crate) range_id: i64,
    pub(crate) unit_from: u128,
    pub(crate) volunteer_id: i64,
    pub(crate) computer_id: i64,
}

pub(crate) struct Renewal {
    pub(crate) id: i64,
    pub(crate) expires_at: Millis,
    pub(crate) permille: i64,
}

/// What a volunteer has out.
#[derive(Clone, Copy, Default)]
pub(crate) struct Load {
    pub(crate) active_leases: i64,
    pub(crate) unchecked_results: i64,
}

/// Every id from this one up is free.
///
/// Ids follow the clock, so that a database restored from a backup does not give out ids that clients still hold.
pub(crate) async fn next_id(db: &mut Db, now: Millis) -> Result<i64> {
    let last: i64 = query_scalar("SELECT COALESCE(MAX(id), 0) FROM leases").fetch_one(db).await?;
    Ok((last + 1).max(now * 1000))
}

pub(crate) async fn insert(db: &mut Db, leases: &[NewLease], now: Millis, expires_at: Millis) -> Result<()> {
    let rows = leases
        .iter()
        .map(|new| (new.id, new.range_id, Padded(new.unit_from), new.volunteer_id, new.computer_id, now, expires_at));
    let columns = "id BIGINT, range_id BIGINT, unit_from TEXT, volunteer_id BIGINT, computer_id BIGINT,
                   issued_at BIGINT, expires_at BIGINT";
    let sql = "INSERT INTO leases (id, unit_id, volunteer_id, computer_id, state, issued_at, expires_at)
               SELECT id, (SELECT id FROM units WHERE range_id = given.range_id AND unit_from = given.unit_from),
                      volunteer_id, computer_id, 'active', issued_at, expires_at FROM given";
    given(columns, rows).execute(db, sql).await
}

macro_rules! leased_units {
    ($filter:literal) => {
        concat!(
            "SELECT leases.*, unit_from, unit_to, min_length FROM given CROSS JOIN leases CROSS JOIN units
             WHERE units.id = unit_id AND ",
            $filter
        )
    };
}

pub(crate) async fn with_ids(db: &mut Db, ids: &[i64]) -> Result<BTreeMap<i64, LeasedUnit>> {
    let found: Vec<LeasedUnit> = given_ids(ids).fetch(db, leased_units!("leases.id = given.id")).await?;
    Ok(found.into_iter().map(|leased| (leased.lease.id, leased)).collect())
}

pub(crate) async fn active_of_computers(db: &mut Db, ids: &[i64]) -> Result<Vec<LeasedUnit>> {
    let sql = leased_units!(
        "volunteer_id = (SELECT volunteer_id FROM computers WHERE computers.id = given.id) AND computer_id = given.id
         AND leases.state = 'active'"
    );
    given_ids(ids).fetch(db, sql).await
}

/// By volunteer.
pub(crate) async fn loads(db: &mut Db, volunteer_ids: &[i64]) -> Result<BTreeMap<i64, Load>> {
    let sql = "SELECT id, (SELECT COUNT(*) FROM leases WHERE volunteer_id = given.id AND state = 'active'),
                          (SELECT COUNT(*) FROM results WHERE volunteer_id = given.id AND state = 'unchecked')
               FROM given";
    let rows = given_ids(volunteer_ids).fetch(db, sql).await?.into_iter();
    Ok(rows.map(|(id, active_leases, unchecked_results)| (id, Load { active_leases, unchecked_results })).collect())
}

/// A unit's latest leases, the newest first.
pub(crate) async fn of_unit(db: &mut Db, unit_id: i64, limit: i64) -> Result<Vec<Lease>> {
    let sql = "SELECT * FROM leases WHERE unit_id = $1 ORDER BY issued_at DESC LIMIT $2";
    query_as(sql).bind(unit_id).bind(limit).fetch_all(db).await
}

pub(crate) async fn active_of_units(db: &mut Db, unit_ids: &[i64]) -> Result<Vec<Lease>> {
    let sql = concat!(
        "SELECT leases.* FROM given CROSS JOIN leases WHERE unit_id = given.id AND 'active' = ",
        unindexed!(text "state")
    );
    given_ids(unit_ids).fetch(db, sql).await
}

pub(crate) async fn count_active(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM leases WHERE state = 'active'").fetch_one(db).await
}

pub(crate) async fn overdue(db: &mut Db, now: Millis, limit: i64) -> Result<Vec<Lease>> {
    let sql = concat!(
        "SELECT * FROM leases WHERE ",
        in_queue!(active_leases),
        " AND expires_at <= $1 ORDER BY expires_at LIMIT $2"
    );
    query_as(sql).bind(now).bind(limit).fetch_all(db).await
}

pub(crate) async fn renew(db: &mut Db, renewals: &[Renewal]) -> Result<()> {
    let rows = renewals.iter().map(|renewal| (renewal.id, renewal.expires_at, renewal.permille));
    let sql = "UPDATE leases SET state = 'active', expires_at = given.expires_at, permille = given.permille
               FROM given WHERE leases.id = given.id";
    given("id BIGINT, expires_at BIGINT, permille BIGINT", rows).execute(db, sql).await
}

pub(crate) async fn end(db: &mut Db, ids: &[i64], phase: LeasePhase) -> Result<()> {
    let sql = "UPDATE leases SET state = given.state FROM given WHERE leases.id = given.id";
    given("id BIGINT, state TEXT", ids.iter().map(|id| (id, phase))).execute(db, sql).await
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
