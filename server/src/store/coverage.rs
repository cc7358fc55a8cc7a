//! What has been searched, as merged spans, so that a frontier is found in a few steps however many units there are.

use std::collections::{HashMap, hash_map::Entry};

use sqfgap_core::SearchRange;
use sqlx::{Result, query, query_as};

use super::{Db, Wide, text_enum};

text_enum! {
    /// How well a span is known. A verified span is also listed as searched.
    Level {
        Verified = "verified",
        Searched = "searched",
        Published = "published",
    }
}

/// Removes and returns the spans of the same kind that overlap or touch `span`.
async fn take_touching(db: &mut Db, level: Level, span: SearchRange) -> Result<Vec<(Wide, Wide)>> {
    query_as(
        "DELETE FROM coverage WHERE level = $1 AND min_length = $2 AND span_from <= $4 AND span_to >= $3
           AND span_from >= COALESCE((SELECT span_from FROM coverage
                                      WHERE level = $1 AND min_length = $2 AND span_from <= $3
                                      ORDER BY span_from DESC LIMIT 1), $3)
         RETURNING span_from, span_to",
    )
    .bind(level)
    .bind(i64::from(span.min_length()))
    .bind(Wide(span.from()))
    .bind(Wide(span.to()))
    .fetch_all(db)
    .await
}

async fn insert(db: &mut Db, level: Level, min_length: u32, from: u128, to: u128) -> Result<()> {
    query("INSERT INTO coverage (level, min_length, span_from, span_to) VALUES ($1, $2, $3, $4)")
        .bind(level)
        .bind(i64::from(min_length))
        .bind(Wide(from))
        .bind(Wide(to))
        .execute(db)
        .await
        .map(drop)
}

pub(crate) async fn add(db: &mut Db, level: Level, span: SearchRange) -> Result<()> {
    let touching = take_touching(db, level, span).await?;
    if touching.is_empty() {
        let sql = "INSERT INTO coverage_kinds (level, min_length) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        query(sql).bind(level).bind(i64::from(span.min_length())).execute(&mut *db).await?;
    }
    let from = touching.iter().map(|(from, _)| from.0).fold(span.from(), u128::min);
    let to = touching.iter().map(|(_, to)| to.0).fold(span.to(), u128::max);
    insert(db, level, span.min_length(), from, to).await
}

pub(crate) async fn remove(db: &mut Db, level: Level, span: SearchRange) -> Result<()> {
    for (Wide(from), Wide(to)) in take_touching(db, level, span).await? {
        if from < span.from() {
            insert(db, level, span.min_length(), from, span.from()).await?;
        }
        if to > span.to() {
            insert(db, level, span.min_length(), span.to(), to).await?;
        }
    }
    Ok(())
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
