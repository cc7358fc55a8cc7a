//! What has been searched, as merged spans, so that a frontier is found in a few steps however many units there are.

use std::collections::{HashMap, hash_map::Entry};

use sqfgap_core::SearchRange;
use sqlx::{Result, query_as};

use super::{
    Db, Wide,
    sets::{Given, given},
    spans::Span,
    text_enum,
};

text_enum! {
    /// How well a span is known. A verified span is also listed as searched.
    Level {
        Verified = "verified",
        Searched = "searched",
        Published = "published",
    }
}

/// Takes `removed` out of the coverage, and then puts `added` in.
pub(crate) async fn change(
    db: &mut Db,
    removed: &[(Level, SearchRange)],
    added: &[(Level, SearchRange)],
) -> Result<()> {
    let to_span = |&(level, range): &(Level, SearchRange)| Span::of((level, i64::from(range.min_length())), range, 0);
    let removed: Vec<_> = removed.iter().map(to_span).collect();
    let added: Vec<_> = added.iter().map(to_span).collect();
    let mut spans = take_touching(db, &[&removed[..], &added[..]].concat()).await?;

    let mut unseen_kinds = added.clone();
    unseen_kinds.retain(|new| spans.iter().all(|span| span.kind != new.kind));
    let sql = "INSERT INTO coverage_kinds SELECT level, min_length FROM given WHERE true ON CONFLICT DO NOTHING";
    given_spans(&unseen_kinds).execute(db, sql).await?;

    removed.into_iter().for_each(|span| span.remove_from(&mut spans));
    added.into_iter().for_each(|span| span.add_to(&mut spans));
    let sql = "INSERT INTO coverage (level, min_length, span_from, span_to) SELECT * FROM given";
    given_spans(&spans).execute(db, sql).await
}

/// Its kind is a level and a minimum length.
type Covered = Span<(Level, i64)>;

fn given_spans(spans: &[Covered]) -> Given {
    let rows = spans.iter().map(|span| (span.kind.0, span.kind.1, Wide(span.from), Wide(span.to)));
    given("level TEXT, min_length BIGINT, span_from TEXT, span_to TEXT", rows)
}

/// Removes and returns the stored spans that overlap or touch one of `spans`.
async fn take_touching(db: &mut Db, spans: &[Covered]) -> Result<Vec<Covered>> {
    let sql = "DELETE FROM coverage WHERE (level, min_length, span_from) IN (
                 SELECT near.level, near.min_length, near.span_from FROM given CROSS JOIN coverage AS near
                 WHERE near.level = given.level AND near.min_length = given.min_length
                   AND near.span_from <= given.span_to AND near.span_to >= given.span_from
                   AND near.span_from >= COALESCE((SELECT span_from FROM coverage
                                                   WHERE level = given.level AND min_length = given.min_length
                                                     AND span_from <= given.span_from
                                                   ORDER BY span_from DESC LIMIT 1), given.span_from))
               RETURNING level, min_length, span_from, span_to";
    let rows = given_spans(spans).fetch(db, sql).await?.into_iter();
    Ok(rows.map(|(level, length, Wide(from), Wide(to))| Span { kind: (level, length), from, to, done_at: 0 }).collect())
}

/// Finds frontiers, and remembers what it has read so that many of them cost little more than one.
#[derive(Default)]
pub(crate) struct Frontiers {
    /// For a position, the end of the last span of each kind that starts there or below.
    reach: HashMap<u128, Vec<(Level, i64, Option<Wide>)>>,
}

impl Frontiers {
    /// The least integer not covered by spans of these levels that would show a gap of `length`.
    pub(crate) async fn find(&mut self, db: &mut Db, levels: &[Level], length: u32) -> Result<u128> {
        // The published ranges begin at 4, the first integer that is not square-free.
        let start = if levels.contains(&Level::Published) { 4 } else { 1 };
        let mut position = start;
        loop {
            if let Entry::Vacant(unread) = self.reach.entry(position) {
                unread.insert(reach_from(db, position).await?);
            }
            let furthest = self.reach[&position]
                .iter()
                .filter(|(level, min_length, _)| levels.contains(level) && *min_length <= i64::from(length))
                .filter_map(|(_, _, to)| to.map(u128::from))
                .max();
            match furthest {
                Some(to) if to > position => position = to,
                _ => return Ok(if position == start { 1 } else { position }),
            }
        }
    }
}

async fn reach_from(db: &mut Db, position: u128) -> Result<Vec<(Level, i64, Option<Wide>)>> {
    query_as(
        "SELECT level, min_length,
                (SELECT span_to FROM coverage
                 WHERE coverage.level = kinds.level AND coverage.min_length = kinds.min_length AND span_from <= $1
                 ORDER BY span_from DESC LIMIT 1)
         FROM coverage_kinds AS kinds",
    )
    .bind(Wide(position))
    .fetch_all(db)
    .await
}
