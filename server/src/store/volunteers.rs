//! Volunteers and their computers.

use std::collections::BTreeMap;

use sqfgap_protocol::{Computer, Credit};
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::{
    Db, Millis, Wide,
    sets::{given, given_ids},
};

/// The digits of a key's hash that the database compares. The whole is compared in constant time.
const KEY_PREFIX_DIGITS: usize = 12;

#[derive(Clone, FromRow)]
pub(crate) struct Volunteer {
    pub(crate) id: i64,
    pub(crate) name: String,
    pub(crate) key_hash: String,
    pub(crate) created_at: Millis,
    banned: i64,
    #[sqlx(try_from = "Wide")]
    pub(crate) verified: u128,
    #[sqlx(try_from = "Wide")]
    pub(crate) pending: u128,
    pub(crate) units: i64,
    pub(crate) wrong_results: i64,
    pub(crate) clean_streak: i64,
    pub(crate) last_wrong_at: Option<Millis>,
}

/// By id.
pub(crate) type Volunteers = BTreeMap<i64, Volunteer>;

impl Volunteer {
    pub(crate) fn is_banned(&self) -> bool {
        self.banned != 0
    }

    pub(crate) fn credit(&self) -> Credit {
        Credit::new(self.verified, self.pending, self.units.unsigned_abs())
    }

    /// Their page, relative to the server's base URL.
    pub(crate) fn page(&self) -> String {
        format!("volunteers/{}", self.id)
    }
}

pub(crate) async fn insert(db: &mut Db, name: &str, folded: &str, key_hash: &str, now: Millis) -> Result<Volunteer> {
    query_as(
        "INSERT INTO volunteers (name, folded_name, key_prefix, key_hash, created_at, verified, pending)
         VALUES ($1, $2, $3, $4, $5, $6, $6) RETURNING *",
    )
    .bind(name)
    .bind(folded)
    .bind(&key_hash[..KEY_PREFIX_DIGITS])
    .bind(key_hash)
    .bind(now)
    .bind(Wide(0))
    .fetch_one(db)
    .await
}

pub(crate) async fn get(db: &mut Db, id: i64) -> Result<Option<Volunteer>> {
    query_as("SELECT * FROM volunteers WHERE id = $1").bind(id).fetch_optional(db).await
}

pub(crate) async fn with_ids(db: &mut Db, ids: &[i64]) -> Result<Volunteers> {
    let sql = "SELECT volunteers.* FROM given CROSS JOIN volunteers WHERE volunteers.id = given.id";
    let volunteers: Vec<Volunteer> = given_ids(ids).fetch(db, sql).await?;
    Ok(volunteers.into_iter().map(|volunteer| (volunteer.id, volunteer)).collect())
}

pub(crate) async fn named(db: &mut Db, folded: &str) -> Result<Option<Volunteer>> {
    query_as("SELECT * FROM volunteers WHERE folded_name = $1").bind(folded).fetch_optional(db).await
}

/// Those whose key's hash starts like `key_hash`.
pub(crate) async fn with_similar_key(db: &mut Db, key_hash: &str) -> Result<Vec<Volunteer>> {
    query_as("SELECT * FROM volunteers WHERE key_prefix = $1").bind(&key_hash[..KEY_PREFIX_DIGITS]).fetch_all(db).await
}

pub(crate) async fn page(db: &mut Db, from_id: i64, limit: i64) -> Result<Vec<Volunteer>> {
    query_as("SELECT * FROM volunteers WHERE id >= $1 ORDER BY id LIMIT $2")
        .bind(from_id)
        .bind(limit)
        .fetch_all(db)
        .await
}

/// Volunteers in good standing who have credit, the greatest first, from the given (verified, pending, id) down.
pub(crate) async fn leaders(db: &mut Db, from: (u128, u128, i64), limit: i64) -> Result<Vec<Volunteer>> {
    query_as(
        "SELECT * FROM volunteers
         WHERE (verified, pending, id) <= ($1, $2, $3) AND (verified, pending) > ($4, $4) AND banned = 0
         ORDER BY verified DESC, pending DESC, id DESC LIMIT $5",
    )
    .bind(Wide(from.0))
    .bind(Wide(from.1))
    .bind(from.2)
    .bind(Wide(0))
    .bind(limit)
    .fetch_all(db)
    .await
}

pub(crate) async fn count(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM volunteers").fetch_one(db).await
}

pub(crate) async fn wrong_results(db: &mut Db) -> Result<i64> {
    query_scalar("SELECT CAST(COALESCE(SUM(wrong_results), 0) AS BIGINT) FROM volunteers").fetch_one(db).await
}

pub(crate) async fn set_name(db: &mut Db, id: i64, name: &str, folded: &str) -> Result<()> {
    let sql = "UPDATE volunteers SET name = $2, folded_name = $3 WHERE id = $1";
    query(sql).bind(id).bind(name).bind(folded).execute(db).await.map(drop)
}

pub(crate) async fn set_key(db: &mut Db, id: i64, key_hash: &str) -> Result<()> {
    let sql = "UPDATE volunteers SET key_prefix = $2, key_hash = $3 WHERE id = $1";
    query(sql).bind(id).bind(&key_hash[..KEY_PREFIX_DIGITS]).bind(key_hash).execute(db).await.map(drop)
}

pub(crate) async fn set_banned(db: &mut Db, id: i64, banned: bool) -> Result<()> {
    let sql = "UPDATE volunteers SET banned = $2 WHERE id = $1";
    query(sql).bind(id).bind(i64::from(banned)).execute(db).await.map(drop)
}

pub(crate) async fn save_credit(db: &mut Db, volunteers: &[&Volunteer]) -> Result<()> {
    let rows =
        volunteers.iter().map(|one| (one.id, Wide(one.verified), Wide(one.pending), one.units, one.clean_streak));
    let sql = "UPDATE volunteers SET verified = given.verified, pending = given.pending, units = given.units,
                                     clean_streak = given.clean_streak
               FROM given WHERE volunteers.id = given.id";
    given("id BIGINT, verified TEXT, pending TEXT, units BIGINT, clean_streak BIGINT", rows).execute(db, sql).await
}

pub(crate) async fn note_wrong_results(db: &mut Db, id: i64, count: i64, now: Millis) -> Result<()> {
    let sql = "UPDATE volunteers SET wrong_results = wrong_results + $2, clean_streak = 0, last_wrong_at = $3
               WHERE id = $1";
    query(sql).bind(id).bind(count).bind(now).execute(db).await.map(drop)
}

/// Records that computers are there, each given with its volunteer's id. Returns their ids, in the same order.
pub(crate) async fn greet_computers(db: &mut Db, computers: &[(i64, &Computer)], now: Millis) -> Result<Vec<i64>> {
    // One statement may not change a row twice.
    let names: BTreeMap<_, _> =
        computers.iter().map(|(owner, computer)| ((owner, &computer.id), &computer.name)).collect();
    let rows = names.into_iter().map(|((owner, client_id), name)| (owner, client_id, name, now));
    let sql = "INSERT INTO computers (volunteer_id, client_id, name, last_seen_at) SELECT * FROM given WHERE true
               ON CONFLICT (volunteer_id, client_id)
               DO UPDATE SET name = excluded.name, last_seen_at = excluded.last_seen_at
               RETURNING volunteer_id, client_id, id";
    let columns = "volunteer_id BIGINT, client_id TEXT, name TEXT, last_seen_at BIGINT";
    let stored: Vec<(i64, String, i64)> = given(columns, rows).fetch(db, sql).await?;
    let id_of = |(owner, computer): &(i64, &Computer)| {
        stored.iter().find(|row| (row.0, &row.1) == (*owner, &computer.id)).map(|row| row.2)
    };
    computers.iter().map(id_of).collect::<Option<_>>().ok_or(sqlx::Error::RowNotFound)
}

pub(crate) async fn touch_computers(db: &mut Db, ids: &[i64], now: Millis) -> Result<()> {
    let sql = "UPDATE computers SET last_seen_at = given.seen_at FROM given WHERE computers.id = given.id";
    given("id BIGINT, seen_at BIGINT", ids.iter().map(|id| (id, now))).execute(db, sql).await
}

/// The number of computers heard from in the last ten minutes.
pub(crate) async fn active_computers(db: &mut Db, now: Millis) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM computers WHERE last_seen_at > $1").bind(now - 600_000).fetch_one(db).await
}
