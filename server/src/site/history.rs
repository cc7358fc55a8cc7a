//! The published history, a source at a time, apart from live credit.

use askama::Template;
use axum::extract::State;
use sqfgap_core::Gap;

use super::{Frame, Page, format, render};
use crate::app::App;
use crate::store::imported::{self, Claim, GapCredit, Person, Source};

const PEOPLE: usize = 100;

#[derive(Template)]
#[template(path = "history.html")]
struct HistoryPage {
    frame: Frame,
    chapters: Vec<Chapter>,
}

struct Chapter {
    source: Source,
    people: Vec<Person>,
    firsts: u64,
    bounds: Vec<(Gap, GapCredit)>,
}

impl Chapter {
    fn ranges(&self) -> u64 {
        self.people.iter().map(|person| person.ranges).sum()
    }
}

pub(super) async fn page(State(app): State<App>) -> Page {
    let db = &mut *app.store.read().await?;
    let (people, notable) = (imported::people(db).await?, imported::notable_gaps(db).await?);
    let chapter = |source| {
        let claims = |claim| notable.iter().filter(move |(_, credit)| (credit.source, credit.claim) == (source, claim));
        Chapter {
            source,
            people: people.iter().filter(|person| person.source == source).cloned().collect(),
            firsts: claims(Claim::First).count() as u64,
            bounds: claims(Claim::Bound).cloned().collect(),
        }
    };
    let chapters =
        Source::ALL.into_iter().map(chapter).filter(|chapter| chapter.people.len() + chapter.bounds.len() > 0);
    render(&HistoryPage { frame: Frame { refresh: None, ..Frame::new("history") }, chapters: chapters.collect() })
}
