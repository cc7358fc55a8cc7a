//! The front page: how far the search has got, and how to join it.

use std::collections::BTreeSet;

use askama::Template;
use axum::extract::State;
use jiff::civil::Date;

use super::charts::coverage::CoverageMap;
use super::charts::work::WorkChart;
use super::format;
use super::frame::{Frame, Page, render};
use super::open_ranges::OpenRange;
use super::outlook::Outlook;
use super::spans::{ANY_LEVEL, EVERYWHERE, count_in, covered};
use crate::app::App;
use crate::error::Result;
use crate::http::extract::BaseUrl;
use crate::rules::records::{self, RecordStatus};
use crate::store::coverage::{Frontiers, Layer, Level};
use crate::store::gaps::{self, FoundGap};
use crate::store::ranges::{self, RangeState};
use crate::store::volunteers::{self, Leader, TOP};
use crate::store::{Db, computers, hourly_work};
use crate::time::{self, HOUR, Millis};

const CHART_DAYS: i64 = 30;
const DAY: Millis = 24 * HOUR;
const LISTED: i64 = 8;

#[derive(Template)]
#[template(path = "front.html")]
struct FrontPage {
    frame: Frame,
    reaches: Vec<Reach>,
    /// Integers a second, with second searches.
    rate: f64,
    /// Integers a second by which the search advances.
    pace: f64,
    active_computers: u64,
    outlook: Outlook,
    join_command: String,
    map: CoverageMap,
    work: Option<WorkChart>,
    finds: Vec<FoundGap>,
    leaders: Vec<Leader>,
    open_ranges: Vec<OpenRange>,
}

/// How far one level has got.
struct Reach {
    level: Level,
    label: &'static str,
    /// The end of what is unbroken from the start, and the least length for which that holds.
    frontier: Option<(u128, u32)>,
    integers: u128,
}

pub(super) async fn page(State(app): State<App>, BaseUrl(base): BaseUrl) -> Page {
    let frame = Frame::new("");
    let db = &mut *app.store.read().await?;
    let coverage = app.coverage.get(db).await?;
    let mut frontiers = Frontiers::default();
    let records: Vec<_> =
        records::records(db).await?.iter().map(|record| (record.first.gap(), record.status)).collect();
    let ranges = ranges::all(db).await?;
    let active = || ranges.iter().filter(|range| range.state() == RangeState::Active);

    // A search for long gaps settles no shorter record, so it is not measured against one.
    let mut length = active().map(|range| range.min_length).min().unwrap_or(1);
    while records.iter().any(|(gap, status)| gap.length == length && *status != RecordStatus::UpperBound) {
        length += 1;
    }
    let bound = records.iter().find(|(gap, _)| gap.length == length).map(|(gap, _)| gap.start);
    let frontier = frontiers.find(db, ANY_LEVEL, length).await?;
    let outlook = Outlook::new(length, bound, &covered(&coverage, ANY_LEVEL, length), frontier);

    let mut reaches = Vec::new();
    for (level, label) in
        [(Level::Verified, "Verified"), (Level::Searched, "Searched"), (Level::Published, "Published")]
    {
        let integers = count_in(&covered(&coverage, &[level], u32::MAX), &EVERYWHERE);
        reaches.push(Reach { level, label, integers, frontier: furthest(db, &mut frontiers, &coverage, level).await? });
    }
    let [verified, searched, any] =
        [&[Level::Verified], &[Level::Searched], ANY_LEVEL].map(|levels| covered(&coverage, levels, u32::MAX));
    let ahead = bound.or_else(|| active().map(|range| range.to - 1).max()).unwrap_or(0);

    let hours = hourly_work::since(db, frame.now - CHART_DAYS * DAY).await?;
    let began = ranges.iter().map(|range| range.created_at).min().unwrap_or(frame.now);
    let rate = rate(&hours, began, frame.now);
    render(&FrontPage {
        reaches,
        rate,
        pace: rate / active().map(|range| range.quorum).max().unwrap_or(1) as f64,
        active_computers: computers::count_active(db, frame.now).await?.unsigned_abs(),
        outlook,
        join_command: format!("sqfgap-client --server {}", shell_word(&base)),
        map: CoverageMap::new(&verified, &searched, &any, &records, ahead),
        work: WorkChart::new(&daily(&hours, frame.now)),
        finds: gaps::latest(db, LISTED).await?,
        leaders: volunteers::leaders(db, None, TOP, 0, LISTED).await?,
        open_ranges: OpenRange::all(&ranges)?,
        frame,
    })
}

async fn furthest(
    db: &mut Db,
    frontiers: &mut Frontiers,
    coverage: &[Layer],
    level: Level,
) -> Result<Option<(u128, u32)>> {
    let lengths: BTreeSet<_> =
        coverage.iter().filter(|layer| layer.level == level).map(|layer| layer.min_length).collect();
    // Published ranges may carry on from verified ones.
    let levels = if level == Level::Published { vec![level, Level::Verified] } else { vec![level] };
    Ok(frontiers.furthest(db, &levels, &Vec::from_iter(lengths)).await?)
}

/// Integers a second over the last day, or since the search began if that is later. Units take hours.
fn rate(hours: &[(Millis, u128)], began: Millis, now: Millis) -> f64 {
    let since = (now - DAY) / HOUR * HOUR;
    let integers: u128 = hours.iter().filter(|(hour, _)| *hour >= since).map(|(_, integers)| integers).sum();
    integers as f64 * 1000.0 / (now - since.max(began)).max(1000) as f64
}

fn daily(hours: &[(Millis, u128)], now: Millis) -> Vec<(Date, u128)> {
    let total = |day| hours.iter().filter(|(hour, _)| hour / DAY == day).map(|(_, integers)| integers).sum();
    (now / DAY + 1 - CHART_DAYS..=now / DAY).map(|day| (time::day(day * DAY), total(day))).collect()
}

/// A shell would take the brackets of an IPv6 address for a pattern.
fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-._/:%".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', "%27")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_is_of_the_last_day_or_of_the_time_since_the_search_began() {
        let now = 100 * DAY;
        let hours = [(now - 30 * HOUR, 1 << 100), (now - 24 * HOUR, 86_400), (now - HOUR, 86_400)];
        assert_eq!(rate(&hours, 0, now), 2.0);
        assert_eq!(rate(&hours[2..], now - 60_000, now), 1440.0);
        assert_eq!(daily(&hours, now - 1)[28..].iter().map(|day| day.1).collect::<Vec<_>>(), [1 << 100, 172_800]);
    }

    #[test]
    fn the_join_command_survives_a_shell() {
        assert_eq!(shell_word("https://example.org:8443/sqfgap"), "https://example.org:8443/sqfgap");
        assert_eq!(shell_word("http://[::1]/a;b'c"), "'http://[::1]/a;b%27c'");
    }
}
