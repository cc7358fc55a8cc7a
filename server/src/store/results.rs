//! Results as they were submitted, and what has been made of them.

use std::collections::BTreeMap;

use sqfgap_core::Gap;
use sqfgap_core::search::Unit;
use sqfgap_protocol::Submission;
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::database::planner::{equal_in_order, in_queue, unindexed};
use super::database::rows::{given, given_ids};
use super::database::types::{Db, Padded, text_enum};
use super::leases::Lease;
use super::ranges;
use crate::time::Millis;

/// A longer list is stored by a statement of its own, because as JSON it would be in memory many times over.
const MAX_GAPS_IN_A_SET: usize = 500;
/// How many results a page looks through for its few latest finds.
const LOOK_BACK: i64 = 200;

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
    #[sqlx(try_from = "Padded")]
    pub(crate) non_squarefree: u128,
    pub(crate) checksum: String,
    pub(crate) gap_count: i64,
}

/// A result's credit goes from `old` to `new`.
#[derive(Clone, Copy)]
pub(crate) struct CreditChange {
    pub(crate) volunteer_id: i64,
    pub(crate) computer_id: i64,
    pub(crate) submitted_at: Millis,
    pub(crate) unit: Unit,
    pub(crate) old: CreditState,
    pub(crate) new: CreditState,
}

impl CreditChange {
    /// In integers.
    pub(crate) fn gain(&self, kind: CreditState) -> i128 {
        self.unit.slice().width() as i128 * (i128::from(self.new == kind) - i128::from(self.old == kind))
    }

    /// The gain in credit for results that have been checked.
    pub(crate) fn earned(&self) -> i128 {
        self.gain(CreditState::Verified) + self.gain(CreditState::Pending)
    }
}

/// An unchecked result that is ready to be stored.
pub(crate) struct NewResult<'a> {
    pub(crate) lease: &'a Lease,
    pub(crate) submission: &'a Submission,
    pub(crate) credit: CreditState,
}

macro_rules! select_results {
    ($($rest:expr),+) => {
        concat!(
            "SELECT results.id, lease_id, unit_id, volunteer_id, computer_id, submitted_at, client_version, engine,
                    state, fault, standing, credit, non_squarefree, checksum, gap_count ",
            $($rest),+
        )
    };
}

/// The form in which a result's gaps are stored.
fn gaps_text(submission: &Submission) -> String {
    submission.gaps.iter().map(|gap| format!("{} {}\n", gap.start, gap.length)).collect()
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
        let (count, gap_count) = (Padded(submission.non_squarefree.0), submission.gaps.len());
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
    let sql = select_results!("FROM results WHERE ", in_queue!(unchecked_results), " ORDER BY id LIMIT $1");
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

/// Gaps from a volunteer's latest valid results, whether or not another had them first, with the time of each.
pub(crate) async fn latest_gaps_of(db: &mut Db, volunteer_id: i64, limit: usize) -> Result<Vec<(Gap, Millis)>> {
    let results: Vec<(String, Millis)> = query_as(concat!(
        "SELECT (SELECT substr(gaps, 1, 500) FROM results WHERE id = recent.id), submitted_at
         FROM (SELECT id, submitted_at, state, gap_count FROM results WHERE ",
        equal_in_order!("volunteer_id", "$1"),
        " ORDER BY volunteer_id DESC, id DESC LIMIT $2) AS recent
         WHERE state = 'valid' AND gap_count > 0 ORDER BY id DESC LIMIT $3",
    ))
    .bind(volunteer_id)
    .bind(LOOK_BACK)
    .bind(limit as i64)
    .fetch_all(db)
    .await?;
    let mut latest = Vec::new();
    for (text, time) in results {
        let whole_lines = text.rsplit_once('\n').map_or("", |(lines, _)| lines);
        latest.extend(parse_gaps(whole_lines)?.into_iter().map(|gap| (gap, time)));
    }
    latest.truncate(limit);
    Ok(latest)
}

/// A result, and who sent it.
#[derive(FromRow)]
pub(crate) struct Searcher {
    id: i64,
    pub(crate) unit_id: i64,
    pub(crate) volunteer_id: i64,
    pub(crate) volunteer: String,
    pub(crate) computer: String,
    pub(crate) submitted_at: Millis,
    pub(crate) client_version: String,
    pub(crate) engine: Option<String>,
}

macro_rules! searchers {
    ($($filter:expr),+) => {
        concat!(
            "SELECT id, unit_id, volunteer_id, submitted_at, client_version, engine,
                    (SELECT name FROM volunteers WHERE id = results.volunteer_id) AS volunteer,
                    (SELECT name FROM computers WHERE id = computer_id) AS computer
             FROM results WHERE ",
            $($filter),+
        )
    };
}

/// The result that first held a gap, and then the valid results of every unit that holds it.
pub(crate) async fn searchers_of_gap(db: &mut Db, gap: Gap) -> Result<Vec<Searcher>> {
    let sql = searchers!("id = (SELECT result_id FROM gaps WHERE start = $1)");
    let mut searchers: Vec<Searcher> = query_as(sql).bind(Padded(gap.start)).fetch_all(&mut *db).await?;
    let first = searchers.first().map(|searcher| searcher.id);
    let ranges = ranges::overlapping(db, gap.start, gap.start + 1).await?;
    for range in ranges.iter().filter(|range| range.min_length <= gap.length && gap.start < range.cut_to) {
        let sql = searchers!(
            "state = 'valid' AND unit_id = (SELECT id FROM units WHERE range_id = $1 AND unit_from <= $2
                                            ORDER BY unit_from DESC LIMIT 1)"
        );
        let valid: Vec<Searcher> = query_as(sql).bind(range.id).bind(Padded(gap.start)).fetch_all(&mut *db).await?;
        searchers.extend(valid.into_iter().filter(|searcher| Some(searcher.id) != first));
    }
    searchers.sort_by_key(|searcher| searcher.id);
    Ok(searchers)
}

/// The results that count for the units of a range that start from `first` to `last`, the oldest first.
pub(crate) async fn searchers_of_units(db: &mut Db, range_id: i64, first: u128, last: u128) -> Result<Vec<Searcher>> {
    let sql = searchers!(
        "state = 'valid' AND standing = 'counted'
           AND unit_id IN (SELECT id FROM units WHERE range_id = $1 AND unit_from BETWEEN $2 AND $3) ORDER BY ",
        unindexed!(number "id")
    );
    query_as(sql).bind(range_id).bind(Padded(first)).bind(Padded(last)).fetch_all(db).await
}
