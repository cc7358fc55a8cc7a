//! When a server was last running, and the stored times that must follow when that was long ago, or lies ahead.

use sqlx::{Result, query, query_scalar};

use super::database::types::Db;
use crate::time::Millis;

/// 0 if no server has run yet.
pub(crate) async fn awake_at(db: &mut Db) -> Result<Millis> {
    query_scalar("SELECT awake_at FROM clock WHERE id = 1").fetch_one(db).await
}

pub(crate) async fn set_awake_at(db: &mut Db, now: Millis) -> Result<()> {
    query("UPDATE clock SET awake_at = $1 WHERE id = 1").bind(now).execute(db).await.map(drop)
}

/// Gives the leases that were out at `left_at` the time since then back. None is extended past `latest_expiry`.
pub(crate) async fn make_up_for_absence(
    db: &mut Db,
    left_at: Millis,
    now: Millis,
    latest_expiry: Millis,
) -> Result<()> {
    let sql = "UPDATE leases SET time_away = time_away + $2, due_at = due_at + $2,
                                 expires_at = CASE WHEN expires_at > $3 THEN expires_at
                                                   WHEN expires_at + $2 > $3 THEN $3 ELSE expires_at + $2 END
               WHERE state = 'active' AND expires_at > $1 AND issued_at < $1 + $2 / 2";
    query(sql).bind(left_at).bind(now - left_at).bind(latest_expiry).execute(db).await.map(drop)
}

/// The clock has gone back by `step`. Brings back what was written by the wrong one and would otherwise wait for it.
pub(crate) async fn bring_back(db: &mut Db, step: Millis, now: Millis, latest_expiry: Millis) -> Result<()> {
    let sql = "UPDATE leases SET expires_at = $3, due_at = due_at - $1,
                                 issued_at = CASE WHEN issued_at > $2 THEN issued_at - $1 ELSE issued_at END,
                                 time_away = CASE WHEN time_away > $1 THEN time_away - $1 ELSE 0 END
               WHERE state = 'active' AND expires_at > $3";
    query(sql).bind(step).bind(now).bind(latest_expiry).execute(&mut *db).await?;
    for sql in [
        "UPDATE volunteers SET last_wrong_at = last_wrong_at - $1 WHERE last_wrong_at > $2",
        "UPDATE computers SET last_seen_at = last_seen_at - $1 WHERE last_seen_at > $2",
    ] {
        query(sql).bind(step).bind(now).execute(&mut *db).await?;
    }
    Ok(())
}
