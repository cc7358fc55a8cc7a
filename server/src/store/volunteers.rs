//! Volunteers and their computers.

use sqfgap_protocol::{Computer, Credit};
use sqlx::{FromRow, Result, query, query_as, query_scalar};

use super::{Db, Millis, Wide};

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

/// A volunteer whom another row refers to.
pub(crate) async fn existing(db: &mut Db, id: i64) -> Result<Volunteer> {
    get(db, id).await?.ok_or(sqlx::Error::RowNotFound)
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

pub(crate) async fn save_credit(db: &mut Db, volunteer: &Volunteer) -> Result<()> {
    query("UPDATE volunteers SET verified = $2, pending = $3, units = $4, clean_streak = $5 WHERE id = $1")
        .bind(volunteer.id)
        .bind(Wide(volunteer.verified))
        .bind(Wide(volunteer.pending))
        .bind(volunteer.units)
        .bind(volunteer.clean_streak)
        .execute(db)
        .await
        .map(drop)
}

pub(crate) async fn note_wrong_result(db: &mut Db, id: i64, now: Millis) -> Result<()> {
    query("UPDATE volunteers SET wrong_results = wrong_results + 1, clean_streak = 0, last_wrong_at = $2 WHERE id = $1")
        .bind(id)
        .bind(now)
        .execute(db)
        .await
        .map(drop)
}

/// Records that a computer is there, and returns its id.
pub(crate) async fn greet_computer(db: &mut Db, volunteer_id: i64, computer: &Computer, now: Millis) -> Result<i64> {
    query_scalar(
        "INSERT INTO computers (volunteer_id, client_id, name, last_seen_at) VALUES ($1, $2, $3, $4)
         ON CONFLICT (volunteer_id, client_id) DO UPDATE SET name = $3, last_seen_at = $4 RETURNING id",
    )
    .bind(volunteer_id)
    .bind(&computer.id)
    .bind(&computer.name)
    .bind(now)
    .fetch_one(db)
    .await
}

pub(crate) async fn touch_computer(db: &mut Db, id: i64, now: Millis) -> Result<()> {
    query("UPDATE computers SET last_seen_at = $2 WHERE id = $1").bind(id).bind(now).execute(db).await.map(drop)
}

/// The number of computers heard from in the last ten minutes.
pub(crate) async fn active_computers(db: &mut Db, now: Millis) -> Result<i64> {
    query_scalar("SELECT COUNT(*) FROM computers WHERE last_seen_at > $1").bind(now - 600_000).fetch_one(db).await
}
