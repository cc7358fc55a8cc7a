//! For each month, the credit for the checked results of that month and the one before.

use std::collections::BTreeMap;

use jiff::civil::Date;
use sqlx::Result;

use super::database::rows::given;
use super::database::types::{Db, Padded};
use super::results::{CreditChange, CreditState};
use crate::time;

/// The number by which the table knows a day's month.
pub(crate) fn month(day: Date) -> i64 {
    i64::from(day.year()) * 12 + i64::from(day.month()) - 1
}

pub(crate) async fn change(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    let mut totals = BTreeMap::<(i64, i64), (i128, i128)>::new();
    for change in changes {
        let month = month(time::day(change.submitted_at));
        for month in [month, month + 1] {
            let (verified, pending) = totals.entry((month, change.volunteer_id)).or_default();
            *verified += change.gain(CreditState::Verified);
            *pending += change.gain(CreditState::Pending);
        }
    }
    totals.retain(|_, gains| *gains != (0, 0));
    let sql = "SELECT old.month, old.volunteer_id, verified, pending FROM given CROSS JOIN recent_credit AS old
               WHERE old.month = given.month AND old.volunteer_id = given.volunteer_id";
    let stored = given("month BIGINT, volunteer_id BIGINT", totals.keys()).fetch(db, sql).await?;
    for (month, volunteer_id, Padded(verified), Padded(pending)) in stored {
        let total = totals.entry((month, volunteer_id)).or_default();
        *total = (total.0.saturating_add_unsigned(verified), total.1.saturating_add_unsigned(pending));
    }
    let rows = totals.iter().map(|((month, id), total)| (month, id, Padded::total(total.0), Padded::total(total.1)));
    let sql = "INSERT INTO recent_credit (month, volunteer_id, verified, pending) SELECT * FROM given WHERE true
               ON CONFLICT (month, volunteer_id)
               DO UPDATE SET verified = excluded.verified, pending = excluded.pending";
    given("month BIGINT, volunteer_id BIGINT, verified TEXT, pending TEXT", rows).execute(db, sql).await
}
