//! The public pages. Each module gathers what its template shows.

mod charts;
mod format;
mod frame;
mod front;
mod gap;
mod gaps;
mod history;
mod labels;
mod leaderboard;
mod outlook;
mod ranges;
mod records;
mod spans;
mod volunteer;

use askama::Template;
use axum::{Router, response::Html, routing::get};

pub(crate) use self::frame::dress;
use self::frame::{Frame, render};
pub(crate) use self::spans::CoverageCache;
use crate::{app::App, error::Result};

type Page = Result<Html<String>>;

/// The rows of a long table on one page.
const PAGE_ROWS: usize = 100;

pub(crate) fn router() -> Router<App> {
    Router::new()
        .route("/", get(front::page))
        .route("/records", get(records::page))
        .route("/gaps", get(gaps::page))
        .route("/gaps/{start}", get(gap::page))
        .route("/ranges", get(ranges::page))
        .route("/leaderboard", get(leaderboard::page))
        .route("/volunteers/{id}", get(volunteer::page))
        .route("/history", get(history::page))
        .route("/data", get(data))
        .route("/assets/{name}", get(frame::asset))
}

#[derive(Template)]
#[template(path = "data.html")]
struct DataPage {
    frame: Frame,
}

async fn data() -> Page {
    render(&DataPage { frame: Frame { refresh: None, ..Frame::new("data") } })
}

/// A query string, with its `?`, of those parameters that are not empty.
fn query_string(parameters: &[(&str, &str)]) -> String {
    let given = parameters.iter().filter(|(_, value)| !value.is_empty());
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
    if query.is_empty() { query } else { format!("?{query}") }
}

/// Cuts rows that were fetched with one to spare down to a page, and returns the first row of the next.
fn next_page<Row>(rows: &mut Vec<Row>) -> Option<Row> {
    rows.drain(rows.len().min(PAGE_ROWS)..).next()
}
