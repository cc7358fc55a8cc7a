//! For each length, how many gaps are public and where the lowest starts.

use std::collections::BTreeMap;

use sqfgap_core::Gap;
use sqlx::{Result, query_as};

use super::database::rows::given;
use super::database::types::{Db, Padded};

/// Counts new gaps, which come in ascending order.
pub(super) async fn add(db: &mut Db, gaps: impl Iterator<Item = Gap>) -> Result<()> {
    let mut by_length = BTreeMap::new();
    for gap in gaps {
        by_length.entry(gap.length).or_insert((gap.length, Padded(gap.start), 0)).2 += 1;
    }
    let sql = "INSERT INTO gap_lengths (length, first_start, gaps) SELECT * FROM given WHERE true
               ON CONFLICT (length) DO UPDATE SET gaps = gap_lengths.gaps + excluded.gaps,
                 first_start = CASE WHEN gap_lengths.first_start < excluded.first_start THEN gap_lengths.first_start
                                    ELSE excluded.first_start END";
    given("length BIGINT, first_start TEXT, gaps BIGINT", by_length.values()).execute(db, sql).await
}

/// By length, for the lengths of which a gap is known.
pub(crate) async fn counts(db: &mut Db) -> Result<BTreeMap<u32, i64>> {
    let rows: Vec<(i64, i64)> = query_as("SELECT length, gaps FROM gap_lengths").fetch_all(db).await?;
    Ok(rows.into_iter().map(|(length, gaps)| (length as u32, gaps)).collect())
}

/// By length, the start of the lowest public gap.
pub(crate) async fn first_starts(db: &mut Db) -> Result<BTreeMap<u32, u128>> {
    let rows: Vec<(i64, Padded)> = query_as("SELECT length, first_start FROM gap_lengths").fetch_all(db).await?;
    Ok(rows.into_iter().map(|(length, start)| (length as u32, start.0)).collect())
}
