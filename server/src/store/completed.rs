//! Completed ranges, as in the paper's Appendix E: this server's own, and the imported ones.

use sqfgap_core::Gap;
use sqlx::{FromRow, Result, query_as};

use super::imported::Source;
use super::{Db, Millis, Wide};
use crate::calendar;

/// Imported ranges seldom overlap, so the one that holds a gap is among the nearest that start below it.
const NEAREST: i64 = 200;

#[derive(Clone, FromRow)]
pub(crate) struct CompletedRange {
    pub(crate) id: i64,
    /// `None` for this server's own.
    #[sqlx(default)]
    pub(crate) source: Option<Source>,
    /// `None` for an imported range.
    #[sqlx(default)]
    pub(crate) volunteer_id: Option<i64>,
    pub(crate) volunteer: String,
    pub(crate) computer: String,
    #[sqlx(rename = "span_from", try_from = "Wide")]
    pub(crate) from: u128,
    #[sqlx(rename = "span_to", try_from = "Wide")]
    pub(crate) to: u128,
    #[sqlx(try_from = "i64")]
    pub(crate) min_length: u32,
    #[sqlx(default)]
    completed: Option<String>,
    #[sqlx(default)]
    completed_at: Option<Millis>,
}

impl CompletedRange {
    pub(crate) fn completed(&self) -> Option<String> {
        self.completed_at.map(|time| calendar::day(time).to_string()).or_else(|| self.completed.clone())
    }
}

/// Whose ranges to list.
#[derive(Clone, Copy)]
pub(crate) enum Whose<'a> {
    Everyone,
    Volunteer(i64),
    Source(Source),
    Person(Source, &'a str),
}

macro_rules! stretches {
    ($filter:literal) => {
        concat!(
            "SELECT *, (SELECT name FROM volunteers WHERE id = volunteer_id) AS volunteer,
                       (SELECT name FROM computers WHERE id = computer_id) AS computer
             FROM stretches WHERE (span_from, id) >= ($1, $2) ",
            $filter,
            " ORDER BY span_from, id LIMIT $3"
        )
    };
}

macro_rules! imported {
    ($rest:literal) => {
        concat!("SELECT id, source, volunteer, computer, span_from, span_to, min_length, completed FROM ", $rest)
    };
}

/// A page of ranges by their start, from the given (start, id) on.
pub(crate) async fn page(db: &mut Db, whose: Whose<'_>, from: (u128, i64), limit: i64) -> Result<Vec<CompletedRange>> {
    let select = |sql: &'static str| query_as(sql).bind(Wide(from.0)).bind(from.1).bind(limit);
    let select = match whose {
        Whose::Everyone => select(stretches!("")),
        Whose::Volunteer(id) => select(stretches!("AND volunteer_id = $4")).bind(id),
        Whose::Source(source) => select(imported!(
            "imported_ranges WHERE source = $4 AND (span_from, id) >= ($1, $2) ORDER BY span_from, id LIMIT $3"
        ))
        .bind(source),
        Whose::Person(source, name) => select(imported!(
            "imported_ranges WHERE source = $4 AND volunteer = $5 AND (span_from, id) >= ($1, $2)
             ORDER BY span_from, id LIMIT $3"
        ))
        .bind(source)
        .bind(name),
    };
    select.fetch_all(db).await
}

/// The imported ranges whose search would have met `gap`.
pub(crate) async fn imported_around(db: &mut Db, gap: Gap) -> Result<Vec<CompletedRange>> {
    query_as(imported!(
        "(SELECT id AS near FROM imported_ranges WHERE span_from <= $1 ORDER BY span_from DESC LIMIT $3) AS nearest
         JOIN imported_ranges ON id = near WHERE span_to > $1 AND min_length <= $2 ORDER BY completed, id LIMIT 10"
    ))
    .bind(Wide(gap.start))
    .bind(i64::from(gap.length))
    .bind(NEAREST)
    .fetch_all(db)
    .await
}
