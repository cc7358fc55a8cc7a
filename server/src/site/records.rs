//! The table of Qgap(L), and its chart.

use askama::Template;
use axum::extract::State;
use sqfgap_core::Gap;

use super::charts::records::RecordChart;
use super::{Frame, Page, format, render};
use crate::app::App;
use crate::rules::records::{self, RecordStatus};
use crate::store::finds::{self, Find};
use crate::store::imported::{self, Claim, GapCredit};
use crate::{calendar, certificate};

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

#[derive(Default)]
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

impl From<&Find> for Finder {
    fn from(find: &Find) -> Self {
        let date = calendar::day(find.found_at).to_string();
        Self { name: find.volunteer.clone(), volunteer_id: Some(find.volunteer_id), date }
    }
}

pub(super) async fn page(State(app): State<App>) -> Page {
    let mut db = app.store.read().await?;
    let records = records::records(&mut db).await?;
    let credits = imported::notable_gaps(&mut db).await?;
    let finds = finds::firsts(&mut db).await?;
    drop(db);

    let mut entries = Vec::new();
    for record in records {
        let gap = record.first.gap.gap();
        // Whoever published a gap keeps the credit when a volunteer finds it again.
        let finder =
            publisher(&credits, gap).or_else(|| finds.iter().find(|find| find.start == gap.start).map(Finder::from));
        entries.push((gap, Some(record.status), finder.unwrap_or_default()));

        let is_beaten = |(other, _): &&(Gap, GapCredit)| other.length == gap.length && other.start > gap.start;
        let beaten = credits.iter().filter(is_beaten).filter(|(_, credit)| credit.claim != Claim::Listed);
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
fn publisher(credits: &[(Gap, GapCredit)], gap: Gap) -> Option<Finder> {
    let own = || credits.iter().filter(|(credited, _)| *credited == gap).map(|(_, credit)| credit);
    let first = own().next()?;
    Some(own().find(|credit| credit.finder == first.finder && credit.found.is_some()).unwrap_or(first).into())
}
