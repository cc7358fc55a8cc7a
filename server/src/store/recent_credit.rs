//! For each month, the credit for the checked results of that month and the one before.

use std::collections::BTreeMap;

use jiff::civil::Date;
use sqlx::Result;

use super::database::rows::given;
use super::database::types::{Db, Padded};
use super::results::{CreditChange, CreditState};
use super::work::Work;
use crate::time;

/// The number by which the table knows a day's month.
pub(crate) fn month(day: Date) -> i64 {
    i64::from(day.year()) * 12 + i64::from(day.month()) - 1
}

pub(crate) async fn change(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    // Verified and pending.
    let mut totals = BTreeMap::<(i64, i64), [(i128, Work); 2]>::new();
    for change in changes {
        let month = month(time::day(change.submitted_at));
        let gains = [CreditState::Verified, CreditState::Pending].map(|state| change.gain(&[state]));
        for month in [month, month + 1] {
            for (total, gain) in totals.entry((month, change.volunteer_id)).or_default().iter_mut().zip(gains) {
                *total = (total.0 + gain.0, total.1 + gain.1);
            }
        }
    }
    totals.retain(|_, gains| *gains != [(0, 0); 2]);
    let sql = "SELECT old.month, old.volunteer_id, verified, pending FROM given CROSS JOIN recent_credit AS old
               WHERE old.month = given.month AND old.volunteer_id = given.volunteer_id";
    let stored = given("month BIGINT, volunteer_id BIGINT", totals.keys()).fetch(db, sql).await?;
    for (month, volunteer_id, Padded(verified), Padded(pending)) in stored {
        let total = totals.entry((month, volunteer_id)).or_default();
        (total[0].0, total[1].0) = (total[0].0 + verified as i128, total[1].0 + pending as i128);
    }
    let rows = totals.iter().map(|((month, id), [verified, pending])| {
        (month, id, Padded::total(verified.0), Padded::total(pending.0), verified.1, pending.1)
    });
    let columns =
        "month BIGINT, volunteer_id BIGINT, verified TEXT, pending TEXT, verified_work BIGINT, pending_work BIGINT";
    let sql = "INSERT INTO recent_credit (month, volunteer_id, verified, pending, verified_work, pending_work)
               SELECT * FROM given WHERE true ON CONFLICT (month, volunteer_id)
               DO UPDATE SET verified = excluded.verified, pending = excluded.pending,
                             verified_work = recent_credit.verified_work + excluded.verified_work,
                             pending_work = recent_credit.pending_work + excluded.pending_work";
    given(columns, rows).execute(db, sql).await
}
