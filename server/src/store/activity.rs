//! Totals that follow every change of credit, so that no page has to add up results.

use std::collections::BTreeMap;

use jiff::civil::Date;
use sqfgap_core::SearchRange;
use sqlx::{Result, query_as};

use super::{
    Db, Millis, Wide,
    results::CreditState,
    sets::{Given, given, given_ids},
    spans::Span,
};
use crate::calendar;

pub(crate) const HOUR: Millis = 3_600_000;

/// A result's credit goes from `old` to `new`.
#[derive(Clone, Copy)]
pub(crate) struct CreditChange {
    pub(crate) volunteer_id: i64,
    pub(crate) computer_id: i64,
    pub(crate) submitted_at: Millis,
    pub(crate) unit: SearchRange,
    pub(crate) old: CreditState,
    pub(crate) new: CreditState,
}

impl CreditChange {
    fn gain(&self, kind: CreditState) -> i128 {
        self.unit.width() as i128 * (i128::from(self.new == kind) - i128::from(self.old == kind))
    }

    /// The gain in credit for results that have been checked.
    pub(crate) fn earned(&self) -> i128 {
        self.gain(CreditState::Verified) + self.gain(CreditState::Pending)
    }
}

/// Results that are not checked yet are left out.
pub(crate) async fn record(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    change_recent_credit(db, changes).await?;
    let earning: Vec<_> = changes.iter().copied().filter(|change| change.earned() != 0).collect();
    change_work(db, &earning).await?;
    change_stretches(db, &earning).await
}

/// The number by which `recent_credit` knows a day's month.
pub(crate) fn month(day: Date) -> i64 {
    i64::from(day.year()) * 12 + i64::from(day.month()) - 1
}

async fn change_recent_credit(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    let mut totals = BTreeMap::<(i64, i64), (i128, i128)>::new();
    for change in changes {
        let month = month(calendar::day(change.submitted_at));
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
    for (month, volunteer_id, Wide(verified), Wide(pending)) in stored {
        let total = totals.entry((month, volunteer_id)).or_default();
        *total = (total.0.saturating_add_unsigned(verified), total.1.saturating_add_unsigned(pending));
    }
    let rows = totals.iter().map(|((month, id), &(verified, pending))| (month, id, total(verified), total(pending)));
    let sql = "INSERT INTO recent_credit (month, volunteer_id, verified, pending) SELECT * FROM given WHERE true
               ON CONFLICT (month, volunteer_id)
               DO UPDATE SET verified = excluded.verified, pending = excluded.pending";
    given("month BIGINT, volunteer_id BIGINT, verified TEXT, pending TEXT", rows).execute(db, sql).await
}

async fn change_work(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    let mut totals = BTreeMap::<i64, i128>::new();
    for change in changes {
        *totals.entry(change.submitted_at / HOUR).or_default() += change.earned();
    }
    let hours: Vec<_> = totals.keys().copied().collect();
    let sql = "SELECT hour, integers FROM given CROSS JOIN hourly_work WHERE hour = given.id";
    for (hour, Wide(integers)) in given_ids(&hours).fetch(db, sql).await? {
        let total = totals.entry(hour).or_default();
        *total = total.saturating_add_unsigned(integers);
    }
    let rows = totals.iter().map(|(hour, &integers)| (hour, total(integers)));
    let sql = "INSERT INTO hourly_work (hour, integers) SELECT * FROM given WHERE true
               ON CONFLICT (hour) DO UPDATE SET integers = excluded.integers";
    given("hour BIGINT, integers TEXT", rows).execute(db, sql).await
}

fn total(sum: i128) -> Wide {
    Wide(sum.try_into().unwrap_or(0))
}

/// Its kind is a volunteer, a computer and a minimum length.
type Stretch = Span<(i64, i64, i64)>;

fn given_stretches(stretches: &[Stretch]) -> Given {
    let rows = stretches
        .iter()
        .map(|&Span { kind, from, to, done_at }| (kind.0, kind.1, kind.2, Wide(from), Wide(to), done_at));
    let columns =
        "volunteer_id BIGINT, computer_id BIGINT, min_length BIGINT, span_from TEXT, span_to TEXT, completed_at BIGINT";
    given(columns, rows)
}

async fn change_stretches(db: &mut Db, changes: &[CreditChange]) -> Result<()> {
    let to_stretch = |&CreditChange { volunteer_id, computer_id, submitted_at, unit, .. }: &CreditChange| {
        Span::of((volunteer_id, computer_id, i64::from(unit.min_length())), unit, submitted_at)
    };
    let changed: Vec<_> = changes.iter().map(to_stretch).collect();
    let sql = "DELETE FROM stretches WHERE id IN (
                 SELECT near.id FROM given CROSS JOIN stretches AS near
                 WHERE near.computer_id = given.computer_id AND near.min_length = given.min_length
                   AND near.span_from <= given.span_to AND near.span_to >= given.span_from
                   AND near.span_from >= COALESCE((SELECT span_from FROM stretches
                                                   WHERE computer_id = given.computer_id
                                                     AND min_length = given.min_length AND span_from <= given.span_from
                                                   ORDER BY span_from DESC LIMIT 1), given.span_from))
               RETURNING volunteer_id, computer_id, min_length, span_from, span_to, completed_at";
    let mut stretches = Vec::new();
    for (volunteer, computer, length, Wide(from), Wide(to), done_at) in given_stretches(&changed).fetch(db, sql).await?
    {
        stretches.push(Span { kind: (volunteer, computer, length), from, to, done_at });
    }
    for (change, stretch) in changes.iter().zip(changed) {
        if change.earned() > 0 { stretch.add_to(&mut stretches) } else { stretch.remove_from(&mut stretches) }
    }
    let sql = "INSERT INTO stretches (volunteer_id, computer_id, min_length, span_from, span_to, completed_at)
               SELECT * FROM given";
    given_stretches(&stretches).execute(db, sql).await
}

/// The start of each hour since `since` in which results came, and the integers that they searched.
pub(crate) async fn work_since(db: &mut Db, since: Millis) -> Result<Vec<(Millis, u128)>> {
    let sql = "SELECT hour, integers FROM hourly_work WHERE hour >= $1";
    let hours: Vec<(i64, Wide)> = query_as(sql).bind(since / HOUR).fetch_all(db).await?;
    Ok(hours.into_iter().map(|(hour, integers)| (hour * HOUR, integers.0)).collect())
}
