//! Every gap known to be true, whoever found it.

use std::collections::BTreeMap;

use sqfgap_core::{Gap, SearchRange};
use sqlx::{AssertSqlSafe, Executor, FromRow, Result, query, query_as, query_scalar};

use super::{Db, Millis, Wide, results::UnitResult};

/// How many gaps go into one statement.
const ROWS_PER_INSERT: usize = 500;

/// A gap, with the volunteer whose result first held it.
#[derive(Clone, Debug, FromRow)]
pub(crate) struct FoundGap {
    #[sqlx(try_from = "Wide")]
    pub(crate) start: u128,
    #[sqlx(try_from = "i64")]
    pub(crate) length: u32,
    pub(crate) found_at: Option<Millis>,
    pub(crate) found_by: Option<String>,
}

impl FoundGap {
    pub(crate) fn gap(&self) -> Gap {
        Gap { start: self.start, length: self.length }
    }
}

/// The lowest known gap of a length.
#[derive(Clone, Debug, FromRow)]
pub(crate) struct FirstGap {
    #[sqlx(flatten)]
    pub(crate) gap: FoundGap,
    /// How many gaps of this length are known.
    pub(crate) gaps: i64,
    /// Who found it elsewhere.
    pub(crate) reported_by: Option<String>,
    /// How many sources publish it as the first of its length.
    pub(crate) published_as_first: i64,
}

/// Stores gaps that have been checked, and returns those that are new. `finder` gets those that no result has held.
///
/// A new gap can prove results wrong: `rules::gaps::add` sees to that.
pub(crate) async fn add(db: &mut Db, gaps: &[Gap], finder: Option<&UnitResult>) -> Result<Vec<Gap>> {
    let found = finder.map(|result| (result.id, result.unit_id, result.submitted_at));
    let columns = found.map_or("NULL, NULL, NULL".to_owned(), |(result, unit, at)| format!("{result}, {unit}, {at}"));
    let mut added = Vec::new();
    // Only numbers are written into these statements.
    for chunk in gaps.chunks(ROWS_PER_INSERT) {
        let rows: Vec<_> =
            chunk.iter().map(|gap| format!("('{}', {}, {columns})", Wide(gap.start), gap.length)).collect();
        let sql = format!(
            "INSERT INTO gaps (start, length, result_id, unit_id, found_at) VALUES {}
             ON CONFLICT DO NOTHING RETURNING start, length",
            rows.join(", ")
        );
        let new = db.fetch_all(AssertSqlSafe(sql)).await?;
        if finder.is_some() && new.len() < chunk.len() {
            let starts: Vec<_> = chunk.iter().map(|gap| format!("'{}'", Wide(gap.start))).collect();
            let sql = format!(
                "UPDATE gaps SET (result_id, unit_id, found_at) = ({columns}) WHERE start IN ({}) AND result_id IS NULL",
                starts.join(", ")
            );
            db.execute(AssertSqlSafe(sql)).await?;
        }
        for row in &new {
            added.push(to_gap(FromRow::from_row(row)?));
        }
    }
    tally(db, &added).await?;
    Ok(added)
}

async fn tally(db: &mut Db, added: &[Gap]) -> Result<()> {
    let mut by_length = BTreeMap::<u32, (u128, i64)>::new();
    for gap in added {
        let (first, count) = by_length.entry(gap.length).or_insert((gap.start, 0));
        (*first, *count) = (gap.start.min(*first), *count + 1);
    }
    for (length, (first, count)) in by_length {
        query(
            "INSERT INTO gap_lengths (length, first_start, gaps) VALUES ($1, $2, $3)
             ON CONFLICT (length) DO UPDATE SET gaps = gap_lengths.gaps + $3,
               first_start = CASE WHEN gap_lengths.first_start < $2 THEN gap_lengths.first_start ELSE $2 END",
        )
        .bind(i64::from(length))
        .bind(Wide(first))
        .bind(count)
        .execute(&mut *db)
        .await?;
    }
    Ok(())
}

fn to_gap((start, length): (Wide, i64)) -> Gap {
    Gap { start: start.0, length: length as u32 }
}

// Naming each length lets the index skip the shorter gaps, of which there may be millions.
macro_rules! held_by_span {
    ($columns:literal) => {
        concat!(
            "SELECT ",
            $columns,
            " FROM gaps WHERE length IN (SELECT length FROM gap_lengths WHERE length >= $3) AND start >= $1 AND start < $2"
        )
    };
}

/// The known gaps that `span` holds, ascending.
pub(crate) async fn within(db: &mut Db, span: SearchRange) -> Result<Vec<Gap>> {
    let rows = query_as(held_by_span!("start, length"))
        .bind(Wide(span.from()))
        .bind(Wide(span.to()))
        .bind(i64::from(span.min_length()))
        .fetch_all(db)
        .await?;
    let mut gaps: Vec<_> = rows.into_iter().map(to_gap).collect();
    gaps.sort_unstable();
    Ok(gaps)
}

pub(crate) async fn count_within(db: &mut Db, span: SearchRange) -> Result<i64> {
    query_scalar(held_by_span!("COUNT(*)"))
        .bind(Wide(span.from()))
        .bind(Wide(span.to()))
        .bind(i64::from(span.min_length()))
        .fetch_one(db)
        .await
}

/// The lengths of which a gap is known, ascending.
pub(crate) async fn lengths(db: &mut Db) -> Result<Vec<u32>> {
    let lengths: Vec<i64> = query_scalar("SELECT length FROM gap_lengths ORDER BY length").fetch_all(db).await?;
    Ok(lengths.into_iter().map(|length| length as u32).collect())
}

/// The first `limit` gaps that start in `[from, to)` and have one of `lengths`, ascending.
pub(crate) async fn page(
    db: &mut Db,
    (from, to): (u128, u128),
    lengths: std::ops::RangeInclusive<u32>,
    limit: i64,
) -> Result<Vec<FoundGap>> {
    let known = self::lengths(db).await?;
    let wanted: Vec<_> = known.iter().filter(|length| lengths.contains(length)).collect();
    let lowest = |filter: String| {
        format!("SELECT start FROM gaps WHERE {filter} start >= $1 AND start < $2 ORDER BY start LIMIT $3")
    };
    let starts = if wanted.is_empty() {
        return Ok(Vec::new());
    } else if wanted.len() == known.len() {
        // Adding 0 keeps the planner off the index by length.
        lowest(format!("length + 0 BETWEEN {} AND {} AND", lengths.start(), lengths.end()))
    } else {
        // A page from each length, merged: a scan by start might pass over every short gap to find a few long ones.
        let each = |length| format!("SELECT * FROM ({}) AS of_{length}", lowest(format!("length = {length} AND")));
        wanted.into_iter().map(each).collect::<Vec<_>>().join(" UNION ALL ") + " ORDER BY start LIMIT $3"
    };
    let sql = format!(
        "SELECT gaps.start, gaps.length, gaps.found_at,
                (SELECT name FROM results JOIN volunteers ON volunteers.id = volunteer_id
                 WHERE results.id = gaps.result_id) AS found_by
         FROM ({starts}) AS page CROSS JOIN gaps WHERE gaps.start = page.start ORDER BY page.start"
    );
    query_as(AssertSqlSafe(sql)).bind(Wide(from)).bind(Wide(to)).bind(limit).fetch_all(db).await
}

/// The lowest known gap of each length, by length.
pub(crate) async fn firsts(db: &mut Db) -> Result<Vec<FirstGap>> {
    query_as(
        "SELECT first_start AS start, length, gaps,
                (SELECT found_at FROM gaps WHERE start = first_start) AS found_at,
                (SELECT name FROM gaps JOIN results ON results.id = result_id
                 JOIN volunteers ON volunteers.id = volunteer_id WHERE start = first_start) AS found_by,
                (SELECT finder FROM gap_credits WHERE start = first_start
                 ORDER BY source = 'admin', source = 'project', kind = 'listed', kind = 'bound' LIMIT 1) AS reported_by,
                (SELECT COUNT(*) FROM gap_credits WHERE start = first_start AND kind = 'first') AS published_as_first
         FROM gap_lengths ORDER BY length",
    )
    .fetch_all(db)
    .await
}

pub(crate) async fn count(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT CAST(COALESCE(SUM(gaps), 0) AS BIGINT) FROM gap_lengths").fetch_one(db).await
}
