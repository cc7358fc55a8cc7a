//! Completed ranges, as in the paper's Appendix E: this server's own, and the imported ones.
//!
//! The server's own are each computer's adjoining units, merged. Their table has the name `stretches`.

use std::ops::Range;

use sqfgap_core::Gap;
use sqlx::{FromRow, Result, query_as};

use super::database::rows::{Given, given};
use super::database::spans::{self, SpanChange};
use super::database::types::{Db, Padded};
use super::imported_ranges::Source;
use super::results::{CreditChange, EARNED};
use crate::time::{self, Millis};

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
    #[sqlx(rename = "whole_from", try_from = "Padded")]
    pub(crate) from: u128,
    #[sqlx(rename = "whole_to", try_from = "Padded")]
    pub(crate) to: u128,
    #[sqlx(try_from = "i64")]
    pub(crate) min_length: u32,
    #[sqlx(default)]
    completed: Option<String>,
    #[sqlx(default)]
    completed_at: Option<Millis>,
    /// If it is an imported share, which one. `from` and `to` are then the ends of the whole range.
    #[sqlx(default)]
    pub(crate) share: Option<String>,
    #[sqlx(default)]
    verified: Option<i64>,
    /// The start of a gap that an imported range lacks.
    #[sqlx(default)]
    pub(crate) refuted_by: Option<Padded>,
    /// What the list is ordered by.
    #[sqlx(rename = "span_from", try_from = "Padded")]
    pub(crate) place: u128,
}

impl CompletedRange {
    /// Whether it was imported without having been verified.
    pub(crate) fn is_unverified(&self) -> bool {
        self.verified == Some(0)
    }

    pub(crate) fn completed(&self) -> Option<String> {
        self.completed_at.map(|done| time::day(done).to_string()).or_else(|| self.completed.clone())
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

macro_rules! own {
    ($filter:literal) => {
        concat!(
            "SELECT *, span_from AS whole_from, span_to AS whole_to,
                       (SELECT name FROM volunteers WHERE id = volunteer_id) AS volunteer,
                       (SELECT name FROM computers WHERE id = computer_id) AS computer
             FROM stretches WHERE (span_from, id) >= ($1, $2) ",
            $filter,
            " ORDER BY span_from, id LIMIT $3"
        )
    };
}

macro_rules! imported {
    ($rest:literal) => {
        concat!(
            "SELECT id, source, volunteer, computer, span_from, whole_from, whole_to, min_length, completed, share,
                    verified, refuted_by FROM ",
            $rest
        )
    };
}

/// A page of ranges by their start, from the given (start, id) on.
pub(crate) async fn page(db: &mut Db, whose: Whose<'_>, from: (u128, i64), limit: i64) -> Result<Vec<CompletedRange>> {
    let select = |sql: &'static str| query_as(sql).bind(Padded(from.0)).bind(from.1).bind(limit);
    let select = match whose {
        Whose::Everyone => select(own!("")),
        Whose::Volunteer(id) => select(own!("AND volunteer_id = $4")).bind(id),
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

/// The imported intervals whose search has met `gap`.
pub(crate) async fn imported_around(db: &mut Db, gap: Gap) -> Result<Vec<CompletedRange>> {
    query_as(imported!(
        "(SELECT id AS near FROM imported_ranges WHERE span_from <= $1 ORDER BY span_from DESC LIMIT $3) AS nearest
         JOIN imported_ranges ON id = near WHERE span_to > $1 AND min_length <= $2 AND share IS NULL
           AND refuted_by IS NULL ORDER BY completed, id LIMIT 10"
    ))
    .bind(Padded(gap.start))
    .bind(i64::from(gap.length))
    .bind(NEAREST)
    .fetch_all(db)
    .await
}

/// A span with its volunteer, computer and minimum length, and when the last of it was done.
type Completed = ((i64, i64, i64), Range<u128>, Millis);

fn given_spans(spans: &[Completed]) -> Given {
    let rows =
        spans.iter().map(|(by, span, done_at)| (by.0, by.1, by.2, Padded(span.start), Padded(span.end), done_at));
    let columns =
        "volunteer_id BIGINT, computer_id BIGINT, min_length BIGINT, span_from TEXT, span_to TEXT, completed_at BIGINT";
    given(columns, rows)
}

/// Adds the units of results that have earned credit, and takes out those of results that have lost it.
///
/// A share is left out, for nobody has searched its nominal slice.
pub(crate) async fn change(db: &mut Db, credits: &[CreditChange]) -> Result<()> {
    let (mut changes, mut parts) = (Vec::new(), Vec::new());
    for credit in credits.iter().filter(|credit| credit.direction(EARNED) != 0) {
        let Some(range) = credit.unit.filter(|unit| unit.share().is_none()).map(|unit| unit.range()) else { continue };
        let kind = (credit.volunteer_id, credit.computer_id, i64::from(range.min_length()));
        changes.push(SpanChange { kind, span: range.from()..range.to(), is_added: credit.direction(EARNED) > 0 });
        parts.push((kind, range.from()..range.to(), credit.submitted_at));
    }
    let sql = "DELETE FROM stretches WHERE id IN (
                 SELECT near.id FROM given CROSS JOIN stretches AS near
                 WHERE near.computer_id = given.computer_id AND near.min_length = given.min_length
                   AND near.span_from <= given.span_to AND near.span_to >= given.span_from
                   AND near.span_from >= COALESCE((SELECT span_from FROM stretches
                                                   WHERE computer_id = given.computer_id
                                                     AND min_length = given.min_length AND span_from <= given.span_from
                                                   ORDER BY span_from DESC LIMIT 1), given.span_from))
               RETURNING volunteer_id, computer_id, min_length, span_from, span_to, completed_at";
    let mut stored = Vec::new();
    for (volunteer, computer, length, Padded(from), Padded(to), done_at) in given_spans(&parts).fetch(db, sql).await? {
        stored.push(((volunteer, computer, length), from..to));
        parts.push(((volunteer, computer, length), from..to, done_at));
    }
    let dated = |(kind, span): (_, Range<u128>)| {
        let within = parts.iter().filter(|(by, part, _)| *by == kind && part.start < span.end && span.start < part.end);
        (kind, span.clone(), within.map(|(_, _, done_at)| *done_at).max().unwrap_or(0))
    };
    let merged: Vec<_> = spans::apply(stored, &changes).into_iter().map(dated).collect();
    let sql = "INSERT INTO stretches (volunteer_id, computer_id, min_length, span_from, span_to, completed_at)
               SELECT * FROM given";
    given_spans(&merged).execute(db, sql).await
}
