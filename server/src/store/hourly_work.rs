//! The work done in each hour, kept as credit changes, so that no page has to add up results.

use std::collections::BTreeMap;

use sqlx::{Result, query_as};

use super::database::rows::{given, given_ids};
use super::database::types::{Db, Padded};
use super::results::{CreditChange, EARNED};
use super::work::Work;
use crate::time::{HOUR, Millis};

pub(crate) async fn change(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    let mut totals = BTreeMap::<i64, (i128, Work)>::new();
    for change in changes.iter().filter(|change| change.direction(EARNED) != 0) {
        let (total, (integers, work)) = (totals.entry(change.submitted_at / HOUR).or_default(), change.gain(EARNED));
        *total = (total.0 + integers, total.1 + work);
    }
    let hours: Vec<_> = totals.keys().copied().collect();
    let sql = "SELECT hour, integers FROM given CROSS JOIN hourly_work WHERE hour = given.id";
    for (hour, Padded(integers)) in given_ids(&hours).fetch(db, sql).await? {
        totals.entry(hour).or_default().0 += integers as i128;
    }
    let rows = totals.iter().map(|(hour, &(integers, work))| (hour, Padded::total(integers), work));
    let sql = "INSERT INTO hourly_work (hour, integers, work) SELECT * FROM given WHERE true
               ON CONFLICT (hour) DO UPDATE SET integers = excluded.integers, work = hourly_work.work + excluded.work";
    given("hour BIGINT, integers TEXT, work BIGINT", rows).execute(db, sql).await
}

/// The start of each hour from `since` to `until` in which results came, and their work.
pub(crate) async fn between(db: &mut Db, since: Millis, until: Millis) -> Result<Vec<(Millis, Work)>> {
    let sql = "SELECT hour, work FROM hourly_work WHERE hour >= $1 AND hour <= $2";
    let hours: Vec<(i64, Work)> = query_as(sql).bind(since / HOUR).bind(until / HOUR).fetch_all(db).await?;
    Ok(hours.into_iter().map(|(hour, work)| (hour * HOUR, work)).collect())
}
