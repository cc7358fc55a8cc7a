//! The integers searched in each hour, kept as credit changes, so that no page has to add up results.

use std::collections::BTreeMap;

use sqlx::{Result, query_as};

use super::database::rows::{given, given_ids};
use super::database::types::{Db, Padded};
use super::results::CreditChange;
use crate::time::{HOUR, Millis};

pub(crate) async fn change(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    let mut totals = BTreeMap::<i64, i128>::new();
    for change in changes.iter().filter(|change| change.earned() != 0) {
        *totals.entry(change.submitted_at / HOUR).or_default() += change.earned();
    }
    let hours: Vec<_> = totals.keys().copied().collect();
    let sql = "SELECT hour, integers FROM given CROSS JOIN hourly_work WHERE hour = given.id";
    for (hour, Padded(integers)) in given_ids(&hours).fetch(db, sql).await? {
        let total = totals.entry(hour).or_default();
        *total = total.saturating_add_unsigned(integers);
    }
    let rows = totals.iter().map(|(hour, &integers)| (hour, Padded::total(integers)));
    let sql = "INSERT INTO hourly_work (hour, integers) SELECT * FROM given WHERE true
               ON CONFLICT (hour) DO UPDATE SET integers = excluded.integers";
    given("hour BIGINT, integers TEXT", rows).execute(db, sql).await
}

/// The start of each hour since `since` in which results came, and the integers that they searched.
pub(crate) async fn since(db: &mut Db, since: Millis) -> Result<Vec<(Millis, u128)>> {
    let sql = "SELECT hour, integers FROM hourly_work WHERE hour >= $1";
    let hours: Vec<(i64, Padded)> = query_as(sql).bind(since / HOUR).fetch_all(db).await?;
    Ok(hours.into_iter().map(|(hour, integers)| (hour * HOUR, integers.0)).collect())
}
