//! Every gap known to be true, whoever found it.

use std::collections::{BTreeMap, BTreeSet};

use sqfgap_core::{Gap, SearchRange};
use sqlx::{AssertSqlSafe, FromRow, Result, query_as, query_scalar};

use super::{
    Db, Millis, Wide,
    results::parse_gaps,
    sets::{Given, given},
};

/// A gap that has been checked.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    pub(crate) gap: Gap,
    /// `None` for an audit, an import or a wrong result.
    pub(crate) finder: Option<Finder>,
}

impl Sighting {
    pub(crate) fn all(gaps: &[Gap], finder: Option<Finder>) -> Vec<Self> {
        gaps.iter().map(|&gap| Self { gap, finder }).collect()
    }
}

/// A valid result.
#[derive(Clone, Copy)]
pub(crate) struct Finder {
    pub(crate) result_id: i64,
    pub(crate) unit_id: i64,
    pub(crate) range_id: i64,
    pub(crate) submitted_at: Millis,
}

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

/// Stores gaps, and returns those that are new, ascending. A gap is credited to the first finder who comes.
///
/// A new gap can prove results wrong: `rules::gaps::add` sees to that.
pub(crate) async fn add(db: &mut Db, sightings: &[Sighting]) -> Result<Vec<Sighting>> {
    let mut sightings = sightings.to_vec();
    sightings.sort_by_key(|sighting| (sighting.gap.start, sighting.finder.is_none()));
    sightings.dedup_by_key(|sighting| sighting.gap.start);
    let sql = "INSERT INTO gaps (start, length, result_id, unit_id, found_at) SELECT * FROM given WHERE true
               ON CONFLICT DO NOTHING RETURNING start";
    let new_starts: Vec<(Wide,)> = given_sightings(&sightings).fetch(db, sql).await?;
    let new_starts: BTreeSet<u128> = new_starts.into_iter().map(|(start,)| start.0).collect();
    let (added, mut claimed): (Vec<_>, Vec<_>) =
        sightings.into_iter().partition(|sighting| new_starts.contains(&sighting.gap.start));

    claimed.retain(|sighting| sighting.finder.is_some());
    let sql = "UPDATE gaps SET result_id = given.result_id, unit_id = given.unit_id, found_at = given.found_at
               FROM given WHERE gaps.start = given.start AND gaps.result_id IS NULL";
    given_sightings(&claimed).execute(db, sql).await?;
    tally(db, &added).await?;
    Ok(added)
}

fn given_sightings(sightings: &[Sighting]) -> Given {
    let rows = sightings.iter().map(|Sighting { gap, finder }| {
        let of_finder = |field: fn(Finder) -> i64| finder.map(field);
        let (result_id, unit_id) = (of_finder(|finder| finder.result_id), of_finder(|finder| finder.unit_id));
        (Wide(gap.start), gap.length, result_id, unit_id, of_finder(|finder| finder.submitted_at))
    });
    given("start TEXT, length BIGINT, result_id BIGINT, unit_id BIGINT, found_at BIGINT", rows)
}

/// `added` is ascending.
async fn tally(db: &mut Db, added: &[Sighting]) -> Result<()> {
    let mut by_length = BTreeMap::new();
    for Sighting { gap, .. } in added {
        by_length.entry(gap.length).or_insert((gap.length, Wide(gap.start), 0)).2 += 1;
    }
    let sql = "INSERT INTO gap_lengths (length, first_start, gaps) SELECT * FROM given WHERE true
               ON CONFLICT (length) DO UPDATE SET gaps = gap_lengths.gaps + excluded.gaps,
                 first_start = CASE WHEN gap_lengths.first_start < excluded.first_start THEN gap_lengths.first_start
                                    ELSE excluded.first_start END";
    given("length BIGINT, first_start TEXT, gaps BIGINT", by_length.values()).execute(db, sql).await
}

fn given_spans(spans: &[SearchRange]) -> Given {
    let rows =
        spans.iter().enumerate().map(|(place, span)| (place, Wide(span.from()), Wide(span.to()), span.min_length()));
    given("place BIGINT, span_from TEXT, span_to TEXT, min_length BIGINT", rows)
}

// Naming each length lets the index skip the shorter gaps, of which there may be millions. It is a subquery because, as
// a join, Postgres may go through all gaps.
macro_rules! of_held_gaps {
    ($aggregate:literal) => {
        concat!(
            "SELECT (SELECT ",
            $aggregate,
            " FROM gaps WHERE length IN (SELECT length FROM gap_lengths WHERE length >= min_length)
                          AND start >= span_from AND start < span_to) FROM given ORDER BY place"
        )
    };
}

/// For each of `spans`, the known gaps that it holds, ascending.
pub(crate) async fn within_each(db: &mut Db, spans: &[SearchRange]) -> Result<Vec<Vec<Gap>>> {
    let sql = of_held_gaps!("COALESCE(string_agg(start || ' ' || length, '\n'), '')");
    let mut held = Vec::new();
    for (lines,) in given_spans(spans).fetch::<(String,)>(db, sql).await? {
        held.push_mut(parse_gaps(&lines)?).sort_unstable();
    }
    Ok(held)
}

pub(crate) async fn within(db: &mut Db, span: SearchRange) -> Result<Vec<Gap>> {
    Ok(within_each(db, &[span]).await?.remove(0))
}

pub(crate) async fn count_within_each(db: &mut Db, spans: &[SearchRange]) -> Result<Vec<i64>> {
    Ok(given_spans(spans).fetch(db, of_held_gaps!("COUNT(*)")).await?.into_iter().map(|(count,)| count).collect())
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
