//! Results as they were submitted, and what has been made of them.

use std::{collections::BTreeMap, fmt::Write};

use sqfgap_core::Gap;
use sqfgap_protocol::Submission;
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::{
    Db, Millis, Wide,
    leases::Lease,
    sets::{given, given_ids},
    text_enum,
};

/// A longer list is stored by a statement of its own, because as JSON it would be in memory many times over.
const MAX_GAPS_IN_A_SET: usize = 500;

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

/// An unchecked result that is ready to be stored.
pub(crate) struct NewResult<'a> {
    pub(crate) lease: &'a Lease,
    pub(crate) submission: &'a Submission,
    pub(crate) credit: CreditState,
}

macro_rules! select_results {
    ($rest:literal) => {
        concat!(
            "SELECT results.id, lease_id, unit_id, volunteer_id, computer_id, submitted_at, client_version, engine,
                    state, fault, standing, credit, non_squarefree, checksum, gap_count ",
            $rest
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

pub(crate) async fn insert(db: &mut Db, results: &[NewResult<'_>], now: Millis) -> Result<()> {
    let rows = results.iter().map(|&NewResult { lease, submission, credit }| {
        let Lease { id, unit_id, volunteer_id, computer_id, .. } = lease;
        let Submission { client_version, engine, checksum, .. } = submission;
        let (count, gap_count) = (Wide(submission.non_squarefree.0), submission.gaps.len());
        let gaps = if gap_count > MAX_GAPS_IN_A_SET { String::new() } else { gaps_text(submission) };
        (id, unit_id, volunteer_id, computer_id, now, client_version, engine, credit, count, checksum, gap_count, gaps)
    });
    let columns = "lease_id BIGINT, unit_id BIGINT, volunteer_id BIGINT, computer_id BIGINT, submitted_at BIGINT,
                   client_version TEXT, engine TEXT, credit TEXT, non_squarefree TEXT, checksum TEXT, gap_count BIGINT,
                   gaps TEXT";
    let sql = "INSERT INTO results (lease_id, unit_id, volunteer_id, computer_id, submitted_at, client_version, engine,
                                    credit, non_squarefree, checksum, gap_count, gaps, state, standing)
               SELECT *, 'unchecked', 'counted' FROM given";
    given(columns, rows).execute(db, sql).await?;
    for NewResult { lease, submission, .. } in results {
        if submission.gaps.len() > MAX_GAPS_IN_A_SET {
            let sql = "UPDATE results SET gaps = $2 WHERE lease_id = $1";
            query(sql).bind(lease.id).bind(gaps_text(submission)).execute(&mut *db).await?;
        }
    }
    Ok(())
}

/// The results of these units, the oldest first.
pub(crate) async fn of_units(db: &mut Db, unit_ids: &[i64]) -> Result<Vec<UnitResult>> {
    let sql = select_results!("FROM given CROSS JOIN results WHERE unit_id = given.id");
    let mut results: Vec<UnitResult> = given_ids(unit_ids).fetch(db, sql).await?;
    results.sort_unstable_by_key(|result| result.id);
    Ok(results)
}

/// The oldest results that are still to be checked.
pub(crate) async fn unchecked(db: &mut Db, limit: i64) -> Result<Vec<UnitResult>> {
    // The condition is that of its index.
    let sql = select_results!("FROM results WHERE state = 'unchecked' AND gap_count >= 0 ORDER BY id LIMIT $1");
    query_as(sql).bind(limit).fetch_all(db).await
}

pub(crate) async fn count_unchecked(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM results WHERE state = 'unchecked'").fetch_one(db).await
}

/// The gaps of each of these results, as they were sent.
pub(crate) async fn gaps_of_each(db: &mut Db, ids: &[i64]) -> Result<BTreeMap<i64, Vec<Gap>>> {
    let sql = "SELECT results.id, gaps FROM given CROSS JOIN results WHERE results.id = given.id";
    let texts: Vec<(i64, String)> = given_ids(ids).fetch(db, sql).await?;
    texts.into_iter().map(|(id, text)| Ok((id, parse_gaps(&text)?))).collect()
}

pub(crate) async fn gaps(db: &mut Db, result: &UnitResult) -> Result<Vec<Gap>> {
    gaps_of_each(db, &[result.id]).await?.remove(&result.id).ok_or(sqlx::Error::RowNotFound)
}

pub(crate) async fn save(db: &mut Db, results: &[&UnitResult]) -> Result<()> {
    let rows = results.iter().map(|result| (result.id, result.state, &result.fault, result.credit));
    let sql = "UPDATE results SET state = given.state, fault = given.fault, credit = given.credit
               FROM given WHERE results.id = given.id";
    given("id BIGINT, state TEXT, fault TEXT, credit TEXT", rows).execute(db, sql).await
}

pub(crate) async fn retire_of_unit(db: &mut Db, unit_id: i64) -> Result<()> {
    query("UPDATE results SET standing = 'retired' WHERE unit_id = $1").bind(unit_id).execute(db).await.map(drop)
}

/// Changes the standing of a volunteer's results, and marks their units to be settled again.
pub(crate) async fn change_standing(db: &mut Db, volunteer_id: i64, old: Standing, new: Standing) -> Result<()> {
    let sql = "UPDATE units SET stale = 1
               WHERE id IN (SELECT unit_id FROM results WHERE volunteer_id = $1 AND standing = $2)";
    query(sql).bind(volunteer_id).bind(old).execute(&mut *db).await?;
    let sql = "UPDATE results SET standing = $3 WHERE volunteer_id = $1 AND standing = $2";
    query(sql).bind(volunteer_id).bind(old).bind(new).execute(db).await.map(drop)
}
