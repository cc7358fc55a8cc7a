//! Results as they were submitted, and what has been made of them.

use std::fmt::Write;

use sqfgap_core::Gap;
use sqfgap_protocol::Submission;
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::{Db, Millis, Wide, leases::Lease, text_enum};

text_enum! {
    /// What checking has made of a result. A valid one turns wrong if a gap that it lacks comes to light.
    ResultState {
        Unchecked = "unchecked",
        Valid = "valid",
        Wrong = "wrong",
    }
}

text_enum! {
    /// Whether a result counts towards its unit's quorum: not if its volunteer is in doubt, or the unit was redone.
    Standing {
        Counted = "counted",
        Doubted = "doubted",
        Retired = "retired",
    }
}

text_enum! {
    /// What a result has earned. Claimed credit is for an unchecked result, and is shown as pending.
    CreditState {
        None = "none",
        Claimed = "claimed",
        Pending = "pending",
        Verified = "verified",
    }
}

/// A result without its gaps.
#[derive(Clone, Debug, PartialEq, Eq, FromRow)]
pub(crate) struct UnitResult {
    pub(crate) id: i64,
    pub(crate) lease_id: i64,
    pub(crate) unit_id: i64,
    pub(crate) volunteer_id: i64,
    pub(crate) computer_id: i64,
    pub(crate) submitted_at: Millis,
    pub(crate) client_version: String,
    pub(crate) engine: Option<String>,
    pub(crate) state: ResultState,
    pub(crate) fault: Option<String>,
    pub(crate) standing: Standing,
    pub(crate) credit: CreditState,
    #[sqlx(try_from = "Wide")]
    pub(crate) non_squarefree: u128,
    pub(crate) checksum: String,
    pub(crate) gap_count: i64,
}

macro_rules! with_columns {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            " id, lease_id, unit_id, volunteer_id, computer_id, submitted_at, client_version, engine, state, fault,
              standing, credit, non_squarefree, checksum, gap_count ",
            $after
        )
    };
}

/// The form in which a result's gaps are stored.
fn gaps_text(submission: &Submission) -> String {
    submission.gaps.iter().fold(String::new(), |mut text, gap| {
        _ = writeln!(text, "{} {}", gap.start, gap.length);
        text
    })
}

pub(crate) fn parse_gaps(text: &str) -> Result<Vec<Gap>> {
    let parse = |line: &str| {
        let (start, length) = line.split_once(' ')?;
        Some(Gap { start: start.parse().ok()?, length: length.parse().ok()? })
    };
    text.lines().map(parse).collect::<Option<_>>().ok_or_else(|| sqlx::Error::Decode("a malformed list of gaps".into()))
}

pub(crate) async fn insert(
    db: &mut Db,
    lease: &Lease,
    submission: &Submission,
    credit: CreditState,
    now: Millis,
) -> Result<UnitResult> {
    query_as(with_columns!(
        "INSERT INTO results (lease_id, unit_id, volunteer_id, computer_id, submitted_at, client_version, engine, state,
                              standing, credit, non_squarefree, checksum, gap_count, gaps)
         VALUES ($1, $2, $3, $4, $5, $6, $7, 'unchecked', 'counted', $8, $9, $10, $11, $12) RETURNING",
        ""
    ))
    .bind(lease.id)
    .bind(lease.unit_id)
    .bind(lease.volunteer_id)
    .bind(lease.computer_id)
    .bind(now)
    .bind(&submission.client_version)
    .bind(submission.engine.clone())
    .bind(credit)
    .bind(Wide(submission.non_squarefree.0))
    .bind(&submission.checksum)
    .bind(submission.gaps.len() as i64)
    .bind(gaps_text(submission))
    .fetch_one(db)
    .await
}

/// A unit's results, the oldest first.
pub(crate) async fn of_unit(db: &mut Db, unit_id: i64) -> Result<Vec<UnitResult>> {
    let sql = with_columns!("SELECT", "FROM results WHERE unit_id = $1");
    let mut results: Vec<UnitResult> = query_as(sql).bind(unit_id).fetch_all(db).await?;
    results.sort_unstable_by_key(|result| result.id);
    Ok(results)
}

/// The oldest results that are still to be checked.
pub(crate) async fn unchecked(db: &mut Db, limit: i64) -> Result<Vec<UnitResult>> {
    let sql = with_columns!("SELECT", "FROM results WHERE state = 'unchecked' ORDER BY id LIMIT $1");
    query_as(sql).bind(limit).fetch_all(db).await
}

pub(crate) async fn count_unchecked(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM results WHERE state = 'unchecked'").fetch_one(db).await
}

pub(crate) async fn gaps(db: &mut Db, result: &UnitResult) -> Result<Vec<Gap>> {
    if result.gap_count == 0 {
        return Ok(Vec::new());
    }
    let text: String = query_scalar("SELECT gaps FROM results WHERE id = $1").bind(result.id).fetch_one(db).await?;
    parse_gaps(&text)
}

pub(crate) async fn save(db: &mut Db, result: &UnitResult) -> Result<()> {
    query("UPDATE results SET state = $2, fault = $3, credit = $4 WHERE id = $1")
        .bind(result.id)
        .bind(result.state)
        .bind(result.fault.clone())
        .bind(result.credit)
        .execute(db)
        .await
        .map(drop)
}

pub(crate) async fn retire_of_unit(db: &mut Db, unit_id: i64) -> Result<()> {
    query("UPDATE results SET standing = 'retired' WHERE unit_id = $1").bind(unit_id).execute(db).await.map(drop)
}

/// Changes the standing of a volunteer's results, and marks their units to be settled again.
pub(crate) async fn change_standing(db: &mut Db, volunteer_id: i64, old: Standing, new: Standing) -> Result<()> {
    query("UPDATE units SET stale = 1 WHERE id IN (SELECT unit_id FROM results WHERE volunteer_id = $1 AND standing = $2)")
        .bind(volunteer_id)
        .bind(old)
        .execute(&mut *db)
        .await?;
    let sql = "UPDATE results SET standing = $3 WHERE volunteer_id = $1 AND standing = $2";
    query(sql).bind(volunteer_id).bind(old).bind(new).execute(db).await.map(drop)
}
