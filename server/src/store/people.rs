//! Volunteers as the pages list them.

use sqlx::{FromRow, Result, query_as, query_scalar};

use super::volunteers::Volunteer;
use super::{Db, Millis, Wide};

#[derive(FromRow)]
pub(crate) struct Leader {
    pub(crate) id: i64,
    pub(crate) name: String,
    #[sqlx(try_from = "Wide")]
    pub(crate) verified: u128,
    #[sqlx(try_from = "Wide")]
    pub(crate) pending: u128,
}

/// Those in good standing who have credit, the greatest first: in all, or for a month of `recent_credit`.
pub(crate) async fn leaders(db: &mut Db, month: Option<i64>, offset: i64, limit: i64) -> Result<Vec<Leader>> {
    let select = |sql: &'static str| query_as(sql).bind(Wide(0)).bind(limit).bind(offset);
    let select = match month {
        None => select(
            "SELECT id, name, verified, pending FROM volunteers WHERE (verified, pending) > ($1, $1) AND banned = 0
             ORDER BY verified DESC, pending DESC, id DESC LIMIT $2 OFFSET $3",
        ),
        Some(month) => select(
            "SELECT id, name, recent.verified, recent.pending
             FROM recent_credit AS recent JOIN volunteers ON id = volunteer_id
             WHERE month = $4 AND (recent.verified, recent.pending) > ($1, $1) AND banned = 0
             ORDER BY recent.verified DESC, recent.pending DESC, volunteer_id DESC LIMIT $2 OFFSET $3",
        )
        .bind(month),
    };
    select.fetch_all(db).await
}

/// Those in good standing whose folded name holds `folded`, the closest match first.
pub(crate) async fn search(db: &mut Db, folded: &str, limit: i64) -> Result<Vec<Leader>> {
    query_as(
        "SELECT id, name, verified, pending FROM volunteers WHERE REPLACE(folded_name, $1, '') <> folded_name AND banned = 0
         ORDER BY LENGTH(folded_name), folded_name LIMIT $2",
    )
    .bind(folded)
    .bind(limit)
    .fetch_all(db)
    .await
}

/// A volunteer's place on the leaderboard of all time.
pub(crate) async fn place(db: &mut Db, volunteer: &Volunteer) -> Result<i64> {
    query_scalar("SELECT COUNT(*) + 1 FROM volunteers WHERE (verified, pending, id) > ($1, $2, $3) AND banned = 0")
        .bind(Wide(volunteer.verified))
        .bind(Wide(volunteer.pending))
        .bind(volunteer.id)
        .fetch_one(db)
        .await
}

#[derive(FromRow)]
pub(crate) struct Computer {
    pub(crate) name: String,
    pub(crate) last_seen_at: Millis,
    /// The unit that it has come furthest with, if it holds any.
    pub(crate) unit_from: Option<Wide>,
    pub(crate) permille: Option<i64>,
}

/// A volunteer's computers, the last seen first.
pub(crate) async fn computers(db: &mut Db, volunteer_id: i64, limit: i64) -> Result<Vec<Computer>> {
    query_as(
        "SELECT name, last_seen_at, (SELECT unit_from FROM units WHERE units.id = unit_id) AS unit_from, permille
         FROM (SELECT * FROM computers WHERE volunteer_id = $1 ORDER BY last_seen_at + 0 DESC LIMIT $2) AS seen
         LEFT JOIN leases ON leases.id = (
             SELECT id FROM leases WHERE volunteer_id = $1 AND computer_id = seen.id AND state = 'active'
             ORDER BY permille DESC LIMIT 1)
         ORDER BY last_seen_at DESC, seen.id",
    )
    .bind(volunteer_id)
    .bind(limit)
    .fetch_all(db)
    .await
}
