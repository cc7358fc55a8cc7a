//! The units that have been cut from the ranges so far.

use std::collections::{BTreeMap, BTreeSet};

use sqfgap_core::SearchRange;
use sqfgap_core::search::{Plan, Unit};
use sqlx::any::AnyRow;
use sqlx::{FromRow, Result, Row, query, query_as, query_scalar};

use super::database::planner::unindexed;
use super::database::rows::{given, given_ids};
use super::database::types::{Db, Padded, text_enum};
use super::ranges::Range;

text_enum! {
    /// A unit is searched once it has a valid result, and verified once it has a quorum of them.
    UnitState {
        Open = "open",
        Searched = "searched",
        Verified = "verified",
    }
}

/// The volunteers who hold a unit or have answered for it, and so may not be given it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Holders(pub(crate) BTreeSet<i64>);

impl Holders {
    fn text(&self) -> String {
        self.0.iter().map(i64::to_string).collect::<Vec<_>>().join(",")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct UnitRow {
    pub(crate) id: i64,
    pub(crate) range_id: i64,
    pub(crate) unit: Unit,
    pub(crate) quorum: i64,
    pub(crate) state: UnitState,
    /// How many more leases it needs.
    pub(crate) wanted: i64,
    pub(crate) holders: Holders,
    /// The server's own count.
    pub(crate) non_squarefree: Option<u128>,
    pub(crate) stale: bool,
    pub(crate) audit_rank: Option<i64>,
    pub(crate) audits: i64,
}

/// Reads the columns `unit_from`, `unit_to` and `min_length`.
pub(super) fn unit_of(row: &AnyRow) -> Result<Unit> {
    let (from, to): (Padded, Padded) = (row.try_get("unit_from")?, row.try_get("unit_to")?);
    let min_length = u32::try_from(row.try_get::<i64, _>("min_length")?).unwrap_or(0);
    let range = SearchRange::new(from.0, to.0, min_length).map_err(sqlx::Error::decode)?;
    Unit::new(range, None, Plan::cheapest(range)).map_err(sqlx::Error::decode)
}

impl FromRow<'_, AnyRow> for UnitRow {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let holders: String = row.try_get("holders")?;
        Ok(Self {
            id: row.try_get("id")?,
            range_id: row.try_get("range_id")?,
            unit: unit_of(row)?,
            quorum: row.try_get("quorum")?,
            state: row.try_get("state")?,
            wanted: row.try_get("wanted")?,
            holders: Holders(holders.split(',').filter_map(|id| id.parse().ok()).collect()),
            non_squarefree: row.try_get::<Option<Padded>, _>("non_squarefree")?.map(u128::from),
            stale: row.try_get::<i64, _>("stale")? != 0,
            audit_rank: row.try_get("audit_rank")?,
            audits: row.try_get("audits")?,
        })
    }
}

impl UnitRow {
    /// A unit of `range` that nobody has had. It has no id until it is stored.
    pub(crate) fn new(range: &Range, unit: Unit) -> Self {
        Self {
            id: 0,
            range_id: range.id,
            unit,
            quorum: range.quorum,
            state: UnitState::Open,
            wanted: range.quorum,
            holders: Holders::default(),
            non_squarefree: None,
            stale: false,
            audit_rank: None,
            audits: 0,
        }
    }
}

/// Stores new units, which have no results yet.
pub(crate) async fn insert(db: &mut Db, units: &[&UnitRow]) -> Result<()> {
    let rows = units.iter().map(|UnitRow { range_id, unit, quorum, wanted, holders, .. }| {
        let span = unit.slice();
        (range_id, Padded(span.from()), Padded(span.to()), span.min_length(), quorum, wanted, holders.text())
    });
    let columns =
        "range_id BIGINT, unit_from TEXT, unit_to TEXT, min_length BIGINT, quorum BIGINT, wanted BIGINT, holders TEXT";
    let sql = "INSERT INTO units (range_id, unit_from, unit_to, min_length, quorum, wanted, holders, state)
               SELECT *, 'open' FROM given";
    given(columns, rows).execute(db, sql).await
}

pub(crate) async fn get(db: &mut Db, id: i64) -> Result<Option<UnitRow>> {
    query_as("SELECT * FROM units WHERE id = $1").bind(id).fetch_optional(db).await
}

pub(crate) async fn with_ids(db: &mut Db, ids: &[i64]) -> Result<BTreeMap<i64, UnitRow>> {
    let units: Vec<UnitRow> =
        given_ids(ids).fetch(db, "SELECT units.* FROM given CROSS JOIN units WHERE units.id = given.id").await?;
    Ok(units.into_iter().map(|unit| (unit.id, unit)).collect())
}

pub(crate) async fn save(db: &mut Db, units: &[&UnitRow]) -> Result<()> {
    let rows = units.iter().map(|unit| {
        let (count, stale) = (unit.non_squarefree.map(Padded), i64::from(unit.stale));
        (unit.id, unit.state, unit.wanted, unit.holders.text(), count, stale, unit.audit_rank, unit.audits)
    });
    let columns = "id BIGINT, state TEXT, wanted BIGINT, holders TEXT, non_squarefree TEXT, stale BIGINT,
                   audit_rank BIGINT, audits BIGINT";
    let sql = "UPDATE units SET state = given.state, wanted = given.wanted, holders = given.holders,
                                non_squarefree = given.non_squarefree, stale = given.stale,
                                audit_rank = given.audit_rank, audits = given.audits
               FROM given WHERE units.id = given.id";
    given(columns, rows).execute(db, sql).await
}

/// The units of a range that start at `from` or above, ascending.
pub(crate) async fn page(db: &mut Db, range_id: i64, from: u128, limit: i64) -> Result<Vec<UnitRow>> {
    let sql = "SELECT * FROM units WHERE range_id = $1 AND unit_from >= $2 ORDER BY unit_from LIMIT $3";
    query_as(sql).bind(range_id).bind(Padded(from)).bind(limit).fetch_all(db).await
}

/// The units of `range` that share an integer with `span`.
pub(crate) async fn overlapping(db: &mut Db, range: &Range, span: SearchRange) -> Result<Vec<UnitRow>> {
    query_as("SELECT * FROM units WHERE range_id = $1 AND unit_from >= $2 AND unit_from < $3 AND unit_to > $4")
        .bind(range.id)
        .bind(Padded(span.from().saturating_sub(range.unit_size)))
        .bind(Padded(span.to()))
        .bind(Padded(span.from()))
        .fetch_all(db)
        .await
}

/// The lowest units of a range that need another lease, ascending.
pub(crate) async fn lowest_wanted(db: &mut Db, range_id: i64, limit: usize) -> Result<Vec<UnitRow>> {
    let sql = "SELECT * FROM units WHERE range_id = $1 AND wanted > 0 ORDER BY unit_from LIMIT $2";
    query_as(sql).bind(range_id).bind(limit as i64).fetch_all(db).await
}

/// Takes the units that need a lease in groups of equal holders, and returns the lowest of the group after `after`.
pub(crate) async fn lowest_wanted_of_next_holders(
    db: &mut Db,
    range_id: i64,
    after: Option<&Holders>,
) -> Result<Option<UnitRow>> {
    // No list of ids lies between a list and itself followed by a space.
    let least = after.map_or_else(String::new, |holders| holders.text() + " ");
    let sql = "SELECT * FROM units WHERE range_id = $1 AND wanted > 0 AND holders >= $2
               ORDER BY holders, unit_from LIMIT 1";
    query_as(sql).bind(range_id).bind(least).fetch_optional(db).await
}

pub(crate) async fn stale(db: &mut Db, limit: i64) -> Result<Vec<i64>> {
    query_scalar("SELECT id FROM units WHERE stale = 1 ORDER BY id LIMIT $1").bind(limit).fetch_all(db).await
}

/// Marks the units of `range` that hold an integer from `first` to `last`.
pub(crate) async fn mark_stale_between(db: &mut Db, range: &Range, first: u128, last: u128) -> Result<()> {
    query("UPDATE units SET stale = 1 WHERE range_id = $1 AND unit_from >= $2 AND unit_from <= $3 AND unit_to > $4")
        .bind(range.id)
        .bind(Padded(first.saturating_sub(range.unit_size)))
        .bind(Padded(last))
        .bind(Padded(first))
        .execute(db)
        .await
        .map(drop)
}

pub(crate) async fn next_to_audit(db: &mut Db) -> Result<Option<UnitRow>> {
    query_as("SELECT * FROM units WHERE audit_rank IS NOT NULL ORDER BY audit_rank DESC LIMIT 1")
        .fetch_optional(db)
        .await
}

/// A unit that has been searched, with the result that all its valid ones agree on.
pub(crate) struct FinishedUnit {
    pub(crate) row: UnitRow,
    pub(crate) non_squarefree: u128,
    pub(crate) checksum: String,
    pub(crate) gaps: String,
}

/// The first `limit` finished units of a range that start at `from` or above.
pub(crate) async fn finished(db: &mut Db, range_id: i64, from: u128, limit: i64) -> Result<Vec<FinishedUnit>> {
    let sql = concat!(
        "SELECT units.*, results.non_squarefree AS counted, checksum, gaps FROM units JOIN results ON results.id = (SELECT MIN(",
        unindexed!(number "id"),
        ") FROM results WHERE unit_id = units.id AND state = 'valid' AND standing = 'counted')
         WHERE range_id = $1 AND unit_from >= $2 AND units.state <> 'open' ORDER BY unit_from LIMIT $3"
    );
    let read = |row: AnyRow| {
        Ok(FinishedUnit {
            row: UnitRow::from_row(&row)?,
            non_squarefree: row.try_get::<Padded, _>("counted")?.0,
            checksum: row.try_get("checksum")?,
            gaps: row.try_get("gaps")?,
        })
    };
    query(sql).bind(range_id).bind(Padded(from)).bind(limit).try_map(read).fetch_all(db).await
}
