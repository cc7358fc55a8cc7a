//! The published history, a source at a time, apart from live credit.

use askama::Template;
use axum::extract::State;
use sqfgap_core::Gap;

use super::format;
use super::frame::{Frame, Page, render};
use crate::app::App;
use crate::store::gap_credits::{self, CreditKind, GapCredit};
use crate::store::imported_people::{self, Person};
use crate::store::imported_ranges::Source;

const PEOPLE: usize = 100;

#[derive(Template)]
#[template(path = "history.html")]
struct HistoryPage {
    frame: Frame,
    sections: Vec<Section>,
}

struct Section {
    source: Source,
    people: Vec<Person>,
    firsts: u64,
    bounds: Vec<(Gap, GapCredit)>,
}

impl Section {
    fn ranges(&self) -> u64 {
        self.people.iter().map(|person| person.ranges).sum()
    }
}

pub(super) async fn page(State(app): State<App>) -> Page {
    let db = &mut *app.store.read().await?;
    let (people, notable) = (imported_people::all(db).await?, gap_credits::notable(db).await?);
    let section = |source| {
        let credits = |kind| notable.iter().filter(move |(_, credit)| (credit.source, credit.kind) == (source, kind));
        Section {
            source,
            people: people.iter().filter(|person| person.source == source).cloned().collect(),
            firsts: credits(CreditKind::First).count() as u64,
            bounds: credits(CreditKind::Bound).cloned().collect(),
        }
    };
    let sections =
        Source::ALL.into_iter().map(section).filter(|section| section.people.len() + section.bounds.len() > 0);
    render(&HistoryPage { frame: Frame { refresh: None, ..Frame::new("history") }, sections: sections.collect() })
}
