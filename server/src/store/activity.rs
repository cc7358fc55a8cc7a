//! Totals that follow every change of credit, so that no page has to add up results.

use jiff::civil::Date;
use sqfgap_core::SearchRange;
use sqlx::{Result, query, query_as, query_scalar};

use super::results::{CreditState, UnitResult};
use super::{Db, Millis, Wide};
use crate::calendar;

pub(crate) const HOUR: Millis = 3_600_000;

/// Follows a result's credit from `old` to what it is now. Results that are not checked yet are left out.
pub(crate) async fn record(db: &mut Db, result: &UnitResult, unit: SearchRange, old: CreditState) -> Result<()> {
    let share = |credit, kind| if credit == kind { unit.width() as i128 } else { 0 };
    let change = |kind| share(result.credit, kind) - share(old, kind);
    let (verified, pending) = (change(CreditState::Verified), change(CreditState::Pending));
    if (verified, pending) != (0, 0) {
        change_recent_credit(db, result, verified, pending).await?;
    }
    if verified + pending != 0 {
        change_work(db, result.submitted_at / HOUR, verified + pending).await?;
        change_stretches(db, result, unit, verified + pending > 0).await?;
    }
    Ok(())
}

/// The number by which `recent_credit` knows a day's month.
pub(crate) fn month(day: Date) -> i64 {
    i64::from(day.year()) * 12 + i64::from(day.month()) - 1
}

async fn change_recent_credit(db: &mut Db, result: &UnitResult, verified: i128, pending: i128) -> Result<()> {
    let month = month(calendar::day(result.submitted_at));
    let sql = "SELECT month, verified, pending FROM recent_credit WHERE month IN ($1, $1 + 1) AND volunteer_id = $2";
    let rows: Vec<(i64, Wide, Wide)> = query_as(sql).bind(month).bind(result.volunteer_id).fetch_all(&mut *db).await?;
    let mut upsert = query(
        "INSERT INTO recent_credit (month, volunteer_id, verified, pending) VALUES ($1, $2, $3, $4), ($1 + 1, $2, $5, $6)
         ON CONFLICT (month, volunteer_id) DO UPDATE SET verified = excluded.verified, pending = excluded.pending",
    )
    .bind(month)
    .bind(result.volunteer_id);
    for month in [month, month + 1] {
        let old = rows.iter().find(|row| row.0 == month).map_or((0, 0), |row| (row.1.0, row.2.0));
        upsert =
            upsert.bind(Wide(old.0.saturating_add_signed(verified))).bind(Wide(old.1.saturating_add_signed(pending)));
    }
    upsert.execute(db).await.map(drop)
}

async fn change_work(db: &mut Db, hour: i64, change: i128) -> Result<()> {
    let sql = "SELECT integers FROM hourly_work WHERE hour = $1";
    let old: Option<Wide> = query_scalar(sql).bind(hour).fetch_optional(&mut *db).await?;
    query("INSERT INTO hourly_work (hour, integers) VALUES ($1, $2) ON CONFLICT (hour) DO UPDATE SET integers = $2")
        .bind(hour)
        .bind(Wide(old.map_or(0, u128::from).saturating_add_signed(change)))
        .execute(db)
        .await
        .map(drop)
}

async fn change_stretches(db: &mut Db, result: &UnitResult, unit: SearchRange, adding: bool) -> Result<()> {
    let touching: Vec<(Wide, Wide, Millis)> = query_as(
        "DELETE FROM stretches WHERE computer_id = $1 AND min_length = $2 AND span_from <= $4 AND span_to >= $3
           AND span_from >= COALESCE((SELECT span_from FROM stretches
                                      WHERE computer_id = $1 AND min_length = $2 AND span_from <= $3
                                      ORDER BY span_from DESC LIMIT 1), $3)
         RETURNING span_from, span_to, completed_at",
    )
    .bind(result.computer_id)
    .bind(i64::from(unit.min_length()))
    .bind(Wide(unit.from()))
    .bind(Wide(unit.to()))
    .fetch_all(&mut *db)
    .await?;
    let touching = touching.into_iter().map(|(from, to, at)| (from.0, to.0, at));
    let left: Vec<_> = if adding {
        let own = (unit.from(), unit.to(), result.submitted_at);
        vec![touching.fold(own, |a, b| (a.0.min(b.0), a.1.max(b.1), a.2.max(b.2)))]
    } else {
        touching.flat_map(|(from, to, at)| [(from, unit.from(), at), (unit.to(), to, at)]).collect()
    };
    for (from, to, completed_at) in left.into_iter().filter(|(from, to, _)| from < to) {
        query(
            "INSERT INTO stretches (volunteer_id, computer_id, min_length, span_from, span_to, completed_at)
             VALUES ($1, $2, $3, $4, $5, $6)",
        )
        .bind(result.volunteer_id)
        .bind(result.computer_id)
        .bind(i64::from(unit.min_length()))
        .bind(Wide(from))
        .bind(Wide(to))
        .bind(completed_at)
        .execute(&mut *db)
        .await?;
    }
    Ok(())
}

/// The start of each hour since `since` in which results came, and the integers that they searched.
pub(crate) async fn work_since(db: &mut Db, since: Millis) -> Result<Vec<(Millis, u128)>> {
    let sql = "SELECT hour, integers FROM hourly_work WHERE hour >= $1";
    let hours: Vec<(i64, Wide)> = query_as(sql).bind(since / HOUR).fetch_all(db).await?;
    Ok(hours.into_iter().map(|(hour, integers)| (hour * HOUR, integers.0)).collect())
}
