//! Checked gaps that are kept secret until their unit is verified, so that nobody can copy them.
//!
//! They have a table of their own, so that no query of the public ones can show them by mistake. A gap is in one table
//! or the other.

use sqfgap_core::{Gap, SearchRange};
use sqlx::Result;

use super::database::rows::{Given, given};
use super::database::types::{Db, Padded};
use super::gaps::{self, CheckedGap, Origin};
use super::results::parse_gaps;

/// Stores the gaps that are not known yet, and returns them. They come ascending, without repeats.
pub(crate) async fn add(db: &mut Db, gaps: Vec<CheckedGap>) -> Result<Vec<CheckedGap>> {
    let sql = "INSERT INTO withheld_gaps (start, length, result_id, unit_id, found_at) SELECT * FROM given
               WHERE (SELECT length FROM gaps WHERE gaps.start = given.start) IS NULL
               ON CONFLICT DO NOTHING RETURNING start";
    let (added, known) = gaps::insert_new(db, sql, gaps).await?;
    let sql = "UPDATE withheld_gaps SET result_id = given.result_id, unit_id = given.unit_id, found_at = given.found_at
               FROM given WHERE withheld_gaps.start = given.start AND withheld_gaps.result_id IS NULL";
    gaps::given_gaps(&known).execute(db, sql).await?;
    gaps::set_origins(db, &known).await?;
    Ok(added)
}

/// Removes those of `gaps` that are withheld, and returns the start and the origin of each.
pub(crate) async fn take(db: &mut Db, gaps: &[CheckedGap]) -> Result<Vec<(u128, Option<Origin>)>> {
    let sql = "DELETE FROM withheld_gaps WHERE start IN (SELECT start FROM given) RETURNING start, result_id, unit_id, found_at";
    let taken = given("start TEXT", gaps.iter().map(|checked| [Padded(checked.gap.start)])).fetch(db, sql).await?;
    let read = |(Padded(start), result_id, unit_id, found_at): (_, Option<i64>, Option<i64>, Option<i64>)| {
        let origin = result_id.zip(unit_id).zip(found_at);
        (start, origin.map(|((result_id, unit_id), submitted_at)| Origin { result_id, unit_id, submitted_at }))
    };
    Ok(taken.into_iter().map(read).collect())
}

fn given_ranges(ranges: &[SearchRange]) -> Given {
    let rows =
        ranges.iter().enumerate().map(|(place, one)| (place, Padded(one.from()), Padded(one.to()), one.min_length()));
    given("place BIGINT, span_from TEXT, span_to TEXT, min_length BIGINT", rows)
}

// One statement reads both tables, so a gap that is published meanwhile is seen once. Naming each length lets the index
// skip the shorter public gaps, of which there may be millions. As a join, Postgres might go through them all.
macro_rules! of_public_and_withheld {
    ($aggregate:literal) => {
        concat!(
            "SELECT (SELECT ",
            $aggregate,
            " FROM gaps WHERE length IN (SELECT length FROM gap_lengths WHERE length >= min_length)
                          AND start >= span_from AND start < span_to), (SELECT ",
            $aggregate,
            " FROM withheld_gaps WHERE start >= span_from AND start < span_to AND length >= min_length)
              FROM given ORDER BY place"
        )
    };
}

/// For each of `ranges`, the public and the withheld gaps that it holds, in no order.
pub(crate) async fn known_in_each(db: &mut Db, ranges: &[SearchRange]) -> Result<Vec<(Vec<Gap>, Vec<Gap>)>> {
    let sql = of_public_and_withheld!("COALESCE(string_agg(start || ' ' || length, '\n'), '')");
    let parse = |(public, withheld): (String, String)| Ok((parse_gaps(&public)?, parse_gaps(&withheld)?));
    given_ranges(ranges).fetch(db, sql).await?.into_iter().map(parse).collect()
}

/// The numbers of those gaps.
pub(crate) async fn count_known_in_each(db: &mut Db, ranges: &[SearchRange]) -> Result<Vec<(i64, i64)>> {
    given_ranges(ranges).fetch(db, of_public_and_withheld!("COUNT(*)")).await
}
