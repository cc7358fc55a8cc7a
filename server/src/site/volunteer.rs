//! A volunteer's page: their credit, computers, finds and ranges.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;
use sqfgap_core::Gap;

use super::ranges::RangeTable;
use super::{Frame, Page, format, query_string, render};
use crate::app::App;
use crate::error::Error;
use crate::http::extract::{Path, Query};
use crate::store::Millis;
use crate::store::completed::Whose;
use crate::store::finds::{self, Find};
use crate::store::people::{self, Computer};
use crate::store::volunteers::{self, Volunteer};

const COMPUTERS: usize = 50;
const FINDS: usize = 8;

#[derive(Deserialize)]
pub(super) struct Paging {
    at: Option<String>,
}

#[derive(Template)]
#[template(path = "volunteer.html")]
struct VolunteerPage {
    frame: Frame,
    volunteer: Volunteer,
    place: Option<i64>,
    records: Vec<Find>,
    computers: Vec<Computer>,
    finds: Vec<(Gap, Millis)>,
    table: RangeTable,
}

pub(super) async fn page(State(app): State<App>, Path(id): Path<i64>, Query(paging): Query<Paging>) -> Page {
    let db = &mut *app.store.read().await?;
    let volunteer = volunteers::get(db, id).await?.ok_or_else(|| Error::not_found("there is no such volunteer"))?;
    let is_ranked = !volunteer.is_banned() && volunteer.verified + volunteer.pending > 0;
    let mut records = finds::firsts(db).await?;
    records.retain(|find| find.volunteer_id == id);
    records.sort_by_key(|find| find.length);
    let link = |at: &str| format!("{id}{}#ranges", query_string(&[("at", at)]));
    render(&VolunteerPage {
        frame: Frame::below("leaderboard"),
        place: if is_ranked { Some(people::place(db, &volunteer).await?) } else { None },
        volunteer,
        records,
        computers: people::computers(db, id, COMPUTERS as i64 + 1).await?,
        finds: finds::latest_of(db, id, FINDS).await?,
        table: RangeTable::load(db, Whose::Volunteer(id), paging.at.as_deref(), link).await?,
    })
}
