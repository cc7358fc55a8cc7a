//! The table of Qgap(L), and its chart.

use askama::Template;
use axum::extract::State;
use sqfgap_core::Gap;

use super::charts::records::RecordChart;
use super::format;
use super::frame::{Frame, Page, render};
use crate::app::{App, certificate};
use crate::rules::records::{self, RecordStatus};
use crate::store::gap_credits::{self, CreditKind, GapCredit};
use crate::store::gaps::FoundGap;
use crate::time;

#[derive(Template)]
#[template(path = "records.html")]
struct RecordsPage {
    frame: Frame,
    rows: Vec<Row>,
    chart: RecordChart,
}

struct Row {
    gap: Gap,
    /// `None` for a bound that has been beaten.
    status: Option<RecordStatus>,
    repeated_primes: String,
    finder: Finder,
}

impl Row {
    fn is_settled(&self) -> bool {
        matches!(self.status, Some(RecordStatus::Proven | RecordStatus::Published))
    }
}

struct Finder {
    name: String,
    volunteer_id: Option<i64>,
    date: String,
}

impl From<&GapCredit> for Finder {
    fn from(credit: &GapCredit) -> Self {
        Self { name: credit.finder.clone(), volunteer_id: None, date: credit.found.clone().unwrap_or_default() }
    }
}

impl From<FoundGap> for Finder {
    fn from(found: FoundGap) -> Self {
        let date = found.found_at.map(|found_at| time::day(found_at).to_string()).unwrap_or_default();
        Self { name: found.found_by.unwrap_or_default(), volunteer_id: found.volunteer_id, date }
    }
}

pub(super) async fn page(State(app): State<App>) -> Page {
    let mut db = app.store.read().await?;
    let records = records::records(&mut db).await?;
    let credits = gap_credits::notable(&mut db).await?;
    drop(db);

    let mut entries = Vec::new();
    for record in records {
        let gap = record.first.gap();
        // Whoever published a gap keeps the credit when a volunteer finds it again.
        let finder = publisher(&record.credits).unwrap_or_else(|| record.first.into());
        entries.push((gap, Some(record.status), finder));

        let is_beaten = |(other, _): &&(Gap, GapCredit)| other.length == gap.length && other.start > gap.start;
        let beaten = credits.iter().filter(is_beaten).filter(|(_, credit)| credit.kind != CreditKind::Listed);
        entries.extend(beaten.map(|(other, credit)| (*other, None, Finder::from(credit))));
    }
    entries.dedup_by_key(|(gap, _, _)| *gap);

    let mut rows = Vec::new();
    for (gap, status, finder) in entries {
        let repeated_primes = certificate::kept(&app.store, gap).await?.repeated_primes();
        rows.push(Row { gap, status, repeated_primes, finder });
    }
    let chart = RecordChart::new(&rows.iter().map(|row| (row.gap, row.status)).collect::<Vec<_>>());
    render(&RecordsPage { frame: Frame::new("records"), rows, chart })
}

/// Whom the first credit of a gap names, with the first date that any gives for them.
fn publisher(credits: &[GapCredit]) -> Option<Finder> {
    let first = credits.first()?;
    Some(credits.iter().find(|credit| credit.finder == first.finder && credit.found.is_some()).unwrap_or(first).into())
}
