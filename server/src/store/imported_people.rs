//! The totals of everyone who is named in an imported range.

use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::database::types::{Db, Padded};
use super::imported_ranges::{ImportedRange, Source};

/// Someone's part of the ranges of one source.
#[derive(Clone, FromRow)]
pub(crate) struct Person {
    pub(crate) source: Source,
    #[sqlx(rename = "volunteer")]
    pub(crate) name: String,
    #[sqlx(try_from = "i64")]
    pub(crate) ranges: u64,
    #[sqlx(try_from = "Padded")]
    pub(crate) integers: u128,
}

pub(crate) async fn add_range(db: &mut Db, source: Source, new: &ImportedRange) -> Result<()> {
    let sql = "SELECT integers FROM imported_people WHERE source = $1 AND volunteer = $2";
    let before: Option<Padded> = query_scalar(sql).bind(source).bind(&new.volunteer).fetch_optional(&mut *db).await?;
    let sql = "INSERT INTO imported_people (source, volunteer, ranges, integers) VALUES ($1, $2, 1, $3)
               ON CONFLICT (source, volunteer) DO UPDATE SET ranges = imported_people.ranges + 1, integers = $3";
    let integers = Padded(before.map_or(0, u128::from) + new.range.width());
    query(sql).bind(source).bind(&new.volunteer).bind(integers).execute(db).await.map(drop)
}

/// Those who searched most come first.
pub(crate) async fn all(db: &mut Db) -> Result<Vec<Person>> {
    query_as("SELECT * FROM imported_people ORDER BY integers DESC, volunteer").fetch_all(db).await
}
