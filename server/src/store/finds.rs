//! Gaps as the pages show them: who found them, how many there are, and their factors.

use std::ops::Range;

use sqfgap_core::Gap;
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::coverage::Level;
use super::{Db, Millis, Wide, ranges, results};

/// How many rows a page looks through for its few latest finds.
const LOOK_BACK: i64 = 200;
/// Counting stops here, so that it takes no longer however many gaps there are.
const COUNT_LIMIT: i64 = 5_000;

/// A gap, and the volunteer whose result held it.
#[derive(Clone, FromRow)]
pub(crate) struct Find {
    #[sqlx(try_from = "Wide")]
    pub(crate) start: u128,
    #[sqlx(try_from = "i64")]
    pub(crate) length: u32,
    pub(crate) found_at: Millis,
    pub(crate) volunteer_id: i64,
    pub(crate) volunteer: String,
}

macro_rules! finds {
    ($gaps:literal, $rest:literal) => {
        concat!(
            "SELECT start, length, found_at, volunteer_id, name AS volunteer FROM (",
            $gaps,
            ") AS found JOIN results ON results.id = result_id JOIN volunteers ON volunteers.id = volunteer_id ",
            $rest
        )
    };
}

/// The latest finds, and of one result the longest first.
pub(crate) async fn latest(db: &mut Db, limit: i64) -> Result<Vec<Find>> {
    let sql = finds!(
        "SELECT * FROM (SELECT * FROM gaps WHERE found_at IS NOT NULL ORDER BY found_at DESC LIMIT $1) AS recent
         ORDER BY found_at DESC, length DESC, start DESC LIMIT $2",
        "ORDER BY found_at DESC, length DESC, start DESC"
    );
    query_as(sql).bind(LOOK_BACK).bind(limit).fetch_all(db).await
}

/// The first gap of each length, where a volunteer of this server has found it.
pub(crate) async fn firsts(db: &mut Db) -> Result<Vec<Find>> {
    query_as(finds!("SELECT * FROM gaps WHERE start IN (SELECT first_start FROM gap_lengths WHERE length > 0)", ""))
        .fetch_all(db)
        .await
}

/// Gaps from a volunteer's latest valid results, whether or not another had them first, with the time of each.
pub(crate) async fn latest_of(db: &mut Db, volunteer_id: i64, limit: usize) -> Result<Vec<(Gap, Millis)>> {
    // With `=`, Postgres may walk down the results of everyone.
    let results: Vec<(String, Millis)> = query_as(
        "SELECT (SELECT substr(gaps, 1, 500) FROM results WHERE id = recent.id), submitted_at
         FROM (SELECT id, submitted_at, state, gap_count FROM results
               WHERE volunteer_id >= $1 AND volunteer_id <= $1 ORDER BY volunteer_id DESC, id DESC LIMIT $2) AS recent
         WHERE state = 'valid' AND gap_count > 0 ORDER BY id DESC LIMIT $3",
    )
    .bind(volunteer_id)
    .bind(LOOK_BACK)
    .bind(limit as i64)
    .fetch_all(db)
    .await?;
    let mut latest = Vec::new();
    for (text, time) in results {
        let whole_lines = text.rsplit_once('\n').map_or("", |(lines, _)| lines);
        latest.extend(results::parse_gaps(whole_lines)?.into_iter().map(|gap| (gap, time)));
    }
    latest.truncate(limit);
    Ok(latest)
}

/// The gap that starts at `number`, or else the last one below it.
pub(crate) async fn at_or_below(db: &mut Db, number: u128) -> Result<Option<Gap>> {
    let sql = "SELECT start, length FROM gaps WHERE start <= $1 ORDER BY start DESC LIMIT 1";
    let row: Option<(Wide, i64)> = query_as(sql).bind(Wide(number)).fetch_optional(db).await?;
    Ok(row.map(|(start, length)| Gap { start: start.0, length: length as u32 }))
}

/// A result, and who sent it.
#[derive(FromRow)]
pub(crate) struct Witness {
    id: i64,
    pub(crate) unit_id: i64,
    pub(crate) volunteer_id: i64,
    pub(crate) volunteer: String,
    pub(crate) computer: String,
    pub(crate) submitted_at: Millis,
    pub(crate) client_version: String,
    pub(crate) engine: Option<String>,
}

macro_rules! witnesses {
    ($filter:literal) => {
        concat!(
            "SELECT id, unit_id, volunteer_id, submitted_at, client_version, engine,
                    (SELECT name FROM volunteers WHERE id = results.volunteer_id) AS volunteer,
                    (SELECT name FROM computers WHERE id = computer_id) AS computer
             FROM results WHERE ",
            $filter
        )
    };
}

/// The result that first held a gap, and then the valid results of every unit that holds it.
pub(crate) async fn witnesses(db: &mut Db, gap: Gap) -> Result<Vec<Witness>> {
    let sql = witnesses!("id = (SELECT result_id FROM gaps WHERE start = $1)");
    let mut witnesses: Vec<Witness> = query_as(sql).bind(Wide(gap.start)).fetch_all(&mut *db).await?;
    let first = witnesses.first().map(|witness| witness.id);
    let ranges = ranges::overlapping(db, gap.start, gap.start + 1).await?;
    for range in ranges.iter().filter(|range| range.min_length <= gap.length && gap.start < range.cut_to) {
        let sql = witnesses!(
            "state = 'valid' AND unit_id = (SELECT id FROM units WHERE range_id = $1 AND unit_from <= $2
                                            ORDER BY unit_from DESC LIMIT 1)"
        );
        let valid: Vec<Witness> = query_as(sql).bind(range.id).bind(Wide(gap.start)).fetch_all(&mut *db).await?;
        witnesses.extend(valid.into_iter().filter(|witness| Some(witness.id) != first));
    }
    witnesses.sort_by_key(|witness| witness.id);
    Ok(witnesses)
}

/// A unit that has been searched, with the result that all its valid ones agree on.
#[derive(FromRow)]
pub(crate) struct FinishedUnit {
    pub(crate) id: i64,
    pub(crate) unit_from: Wide,
    pub(crate) unit_to: Wide,
    #[sqlx(try_from = "i64")]
    pub(crate) min_length: u32,
    pub(crate) non_squarefree: Wide,
    pub(crate) checksum: String,
    pub(crate) gaps: String,
}

/// The first `limit` finished units of a range that start at `from` or above, and the results that count for them.
pub(crate) async fn finished_units(
    db: &mut Db,
    range_id: i64,
    from: u128,
    limit: i64,
) -> Result<(Vec<FinishedUnit>, Vec<Witness>)> {
    let units: Vec<FinishedUnit> = query_as(
        "SELECT units.id, unit_from, unit_to, min_length, results.non_squarefree, checksum, gaps
         FROM units JOIN results ON results.id = (
             SELECT MIN(id + 0) FROM results WHERE unit_id = units.id AND state = 'valid' AND standing = 'counted')
         WHERE range_id = $1 AND unit_from >= $2 AND units.state <> 'open' ORDER BY unit_from LIMIT $3",
    )
    .bind(range_id)
    .bind(Wide(from))
    .bind(limit)
    .fetch_all(&mut *db)
    .await?;
    let witnesses = query_as(witnesses!(
        "state = 'valid' AND standing = 'counted'
           AND unit_id IN (SELECT id FROM units WHERE range_id = $1 AND unit_from BETWEEN $2 AND $3) ORDER BY id + 0"
    ))
    .bind(range_id)
    .bind(Wide(from))
    .bind(units.last().map_or(Wide(0), |unit| unit.unit_from))
    .fetch_all(db)
    .await?;
    Ok((units, witnesses))
}

/// Counts the gaps of one length in `interval`, or, if they are very many, in the first part of it, which it returns.
pub(crate) async fn count(db: &mut Db, length: u32, interval: Range<u128>) -> Result<(u64, Range<u128>)> {
    let (inside, last) = count_to_limit(db, length, &interval).await?;
    let (COUNT_LIMIT, Some(Wide(last))) = (inside, last) else { return Ok((inside.unsigned_abs(), interval)) };
    let below = count_to_limit(db, length, &(0..interval.start)).await?.0;
    let above = count_to_limit(db, length, &(interval.end..u128::MAX)).await?.0;
    if below.max(above) == COUNT_LIMIT {
        return Ok((inside.unsigned_abs(), interval.start..last + 1));
    }
    let sql = "SELECT gaps FROM gap_lengths WHERE length = $1";
    let all: i64 = query_scalar(sql).bind(i64::from(length)).fetch_one(db).await?;
    Ok(((all - below - above).unsigned_abs(), interval))
}

/// The count, and the last start that was counted.
async fn count_to_limit(db: &mut Db, length: u32, interval: &Range<u128>) -> Result<(i64, Option<Wide>)> {
    query_as(
        "SELECT COUNT(*), MAX(start) FROM (SELECT start FROM gaps WHERE length = $1 AND start >= $2 AND start < $3
                                           ORDER BY start LIMIT $4) AS lowest",
    )
    .bind(i64::from(length))
    .bind(Wide(interval.start))
    .bind(Wide(interval.end))
    .bind(COUNT_LIMIT)
    .fetch_one(db)
    .await
}

/// The spans of one level and minimum length.
pub(crate) struct Layer {
    pub(crate) level: Level,
    pub(crate) min_length: u32,
    pub(crate) spans: Vec<Range<u128>>,
}

/// All of the coverage. It has a hole for each unit that is being searched, so there may be thousands of spans.
pub(crate) async fn coverage(db: &mut Db) -> Result<Vec<Layer>> {
    // A row costs far more to fetch than its digits do.
    let sql = "SELECT level, min_length, string_agg(span_from || '-' || span_to, ' ') FROM coverage
               GROUP BY level, min_length";
    let rows: Vec<(Level, i64, String)> = query_as(sql).fetch_all(db).await?;
    let span = |text: &str| text.split_once('-').and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    let layer = |(level, min_length, spans): (Level, i64, String)| {
        Some(Layer { level, min_length: min_length as u32, spans: spans.split(' ').map(span).collect::<Option<_>>()? })
    };
    rows.into_iter().map(layer).collect::<Option<_>>().ok_or_else(|| sqlx::Error::Decode("a malformed span".into()))
}

pub(crate) async fn certificate(db: &mut Db, gap: Gap) -> Result<Option<String>> {
    query_scalar("SELECT factors FROM certificates WHERE start = $1").bind(Wide(gap.start)).fetch_optional(db).await
}

pub(crate) async fn keep_certificate(db: &mut Db, gap: Gap, factors: &str) -> Result<()> {
    let sql = "INSERT INTO certificates (start, factors) VALUES ($1, $2) ON CONFLICT DO NOTHING";
    query(sql).bind(Wide(gap.start)).bind(factors).execute(db).await.map(drop)
}
