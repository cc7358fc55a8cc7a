//! What the search has found, for anyone to read.

use std::str::FromStr;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use sqfgap_core::RangeError;
use sqfgap_protocol::Decimal;
use utoipa::{IntoParams, ToSchema};

use super::paging::Paging;
use super::volunteers::page_of;
use crate::app::App;
use crate::error::{Error, Result};
use crate::http::extract::{Json, Query, QueryNumber};
use crate::rules;
use crate::rules::records::RecordStatus;
use crate::store::coverage::{Frontiers, Level};
use crate::store::gaps::FoundGap;
use crate::store::{self, volunteers};
use crate::time::{now, timestamp};

/// How far the search has got without a hole: every integer below each position is covered.
#[derive(Serialize, ToSchema)]
struct Frontier {
    /// By verified units.
    verified: Decimal,
    /// By units with a result that counts.
    searched: Decimal,
    /// By verified units and imported ranges.
    published: Decimal,
}

const FRONTIER_LEVELS: [&[Level]; 3] = [&[Level::Verified], &[Level::Searched], &[Level::Verified, Level::Published]];

/// For each position of a frontier, the length from which on it holds. It says nothing of shorter gaps.
#[derive(Serialize, ToSchema)]
struct FrontierLengths {
    verified: Option<u32>,
    searched: Option<u32>,
    published: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct FrontierOfLength {
    min_length: u32,
    #[serde(flatten)]
    frontier: Frontier,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Status {
    /// The furthest at any minimum length.
    frontier: Frontier,
    /// The minimum lengths of `frontier`: null where nothing is covered.
    frontier_min_length: FrontierLengths,
    /// The frontier for each minimum length that has been searched, ascending.
    frontiers: Vec<FrontierOfLength>,
    /// The integers in units with a result that counts, verified or not.
    searched: Decimal,
    /// The integers in verified units.
    verified: Decimal,
    units_searched: i64,
    units_verified: i64,
    /// Those that are public.
    gaps: i64,
    volunteers: i64,
    /// Those heard from in the last ten minutes.
    active_computers: i64,
    active_leases: i64,
    /// The results that wait for the validator.
    unchecked_results: i64,
}

/// Totals and the frontier
#[utoipa::path(get, path = "/api/v1/status", tag = "public", responses((status = OK, body = Status)))]
pub(super) async fn status(State(app): State<App>) -> Result<Json<Status>> {
    let db = &mut *app.store.read().await?;
    // Read first, so that when it is 0 the totals hold every result that was acknowledged before the request.
    let unchecked_results = store::results::count_unchecked(db).await?;
    let ranges = store::ranges::all(db).await?;
    let (mut search, lengths) = (Frontiers::default(), store::coverage::min_lengths(db).await?);
    let mut frontiers = Vec::new();
    for &min_length in &lengths {
        let mut ends = [Decimal(1); 3];
        for (end, levels) in ends.iter_mut().zip(FRONTIER_LEVELS) {
            *end = search.find(db, levels, min_length).await?.into();
        }
        let [verified, searched, published] = ends;
        frontiers.push(FrontierOfLength { min_length, frontier: Frontier { verified, searched, published } });
    }
    let mut furthest = [None; 3];
    for (furthest, levels) in furthest.iter_mut().zip(FRONTIER_LEVELS) {
        *furthest = search.furthest(db, levels, &lengths).await?;
    }
    let [verified, searched, published] = furthest.map(|found| Decimal(found.map_or(1, |(end, _)| end)));
    let frontier = Frontier { verified, searched, published };
    let [verified, searched, published] = furthest.map(|found| found.map(|(_, length)| length));
    Ok(Json(Status {
        frontier,
        frontier_min_length: FrontierLengths { verified, searched, published },
        frontiers,
        searched: Decimal(ranges.iter().map(|range| range.searched).sum()),
        verified: Decimal(ranges.iter().map(|range| range.verified).sum()),
        units_searched: ranges.iter().map(|range| range.units_searched).sum(),
        units_verified: ranges.iter().map(|range| range.units_verified).sum(),
        gaps: store::gap_lengths::counts(db).await?.values().sum(),
        volunteers: volunteers::count(db).await?,
        active_computers: store::computers::count_active(db, now()).await?,
        active_leases: store::leases::count_active(db).await?,
        unchecked_results,
    }))
}

/// A gap that the server has checked.
#[derive(Serialize, ToSchema)]
struct Gap {
    start: Decimal,
    length: u32,
    /// The volunteer whose result first held it, if any has.
    found_by: Option<String>,
    found_at: Option<String>,
}

impl From<FoundGap> for Gap {
    fn from(gap: FoundGap) -> Self {
        Self {
            start: gap.start.into(),
            length: gap.length,
            found_by: gap.found_by,
            found_at: gap.found_at.map(timestamp),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Gaps {
    gaps: Vec<Gap>,
    next: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct GapFilter {
    /// The least start.
    #[param(value_type = Option<String>, example = "1e15")]
    from: Option<QueryNumber>,
    /// Gaps start below this.
    #[param(value_type = Option<String>, example = "2^64")]
    to: Option<QueryNumber>,
    /// The least length.
    #[param(value_type = Option<u32>, minimum = 1)]
    min_length: Option<QueryNumber>,
    #[param(ignore)]
    cursor: Option<String>,
    #[param(ignore, value_type = Option<u32>)]
    limit: Option<QueryNumber>,
}

/// List gaps, ascending
#[utoipa::path(get, path = "/api/v1/gaps", tag = "public", params(GapFilter, Paging), responses((status = OK, body = Gaps)))]
pub(super) async fn gaps(State(app): State<App>, Query(filter): Query<GapFilter>) -> Result<Json<Gaps>> {
    let paging = Paging { cursor: filter.cursor, limit: filter.limit };
    let (from, to) = (filter.from.map_or(0, |from| from.0), filter.to.map_or(u128::MAX, |to| to.0));
    if from > to {
        return Err(Error::invalid(RangeError::Reversed { from, to }));
    }
    let min_length = filter.min_length.map_or(1, |length| u32::try_from(length.0).unwrap_or(u32::MAX));
    let starts = (paging.cursor()?.unwrap_or(0).max(from), to);
    let mut found =
        store::gaps::page(&mut *app.store.read().await?, starts, min_length..=u32::MAX, paging.rows()?).await?;
    let next = paging.next(&mut found, |gap| gap.start);
    Ok(Json(Gaps { gaps: found.into_iter().map(Gap::from).collect(), next }))
}

/// `proven`: every integer below it lies in verified units that would have shown such a gap. `published`: that rests on
/// imported ranges or a published table. `upper_bound`: there may be a lower one.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RecordStatus)]
enum RecordStatusName {
    Proven,
    Published,
    UpperBound,
}

/// The lowest known gap of exactly its length.
#[derive(Serialize, ToSchema)]
struct Record {
    #[serde(flatten)]
    gap: Gap,
    status: RecordStatusName,
    /// Who found it elsewhere, if it was imported.
    reported_by: Option<String>,
    /// How many gaps of this length are known.
    known_gaps: i64,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Records {
    records: Vec<Record>,
}

/// The first gap of each length
#[utoipa::path(get, path = "/api/v1/records", tag = "public", responses((status = OK, body = Records)))]
pub(super) async fn records(State(app): State<App>) -> Result<Json<Records>> {
    let found = rules::records::records(&mut *app.store.read().await?).await?;
    let describe = |record: rules::records::Record| Record {
        gap: record.first.into(),
        status: match record.status {
            RecordStatus::Proven => RecordStatusName::Proven,
            RecordStatus::Published => RecordStatusName::Published,
            RecordStatus::UpperBound => RecordStatusName::UpperBound,
        },
        reported_by: record.credits.into_iter().next().map(|credit| credit.finder),
        known_gaps: record.known_gaps,
    };
    Ok(Json(Records { records: found.into_iter().map(describe).collect() }))
}

#[derive(Serialize, ToSchema)]
struct Leader {
    id: i64,
    name: String,
    /// Integers searched in verified units.
    verified: Decimal,
    /// Integers searched in units that are not verified yet.
    pending: Decimal,
    units: i64,
    /// Their page, relative to the server's base URL.
    page: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Leaderboard {
    volunteers: Vec<Leader>,
    next: Option<String>,
}

struct Place(volunteers::Place);

impl FromStr for Place {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let mut parts = text.splitn(3, '-');
        let mut place =
            || Some((parts.next()?.parse().ok()?, parts.next()?.parse().ok()?, parts.next()?.parse().ok()?));
        place().map(Self).ok_or(())
    }
}

/// Volunteers by credit, the greatest first
#[utoipa::path(get, path = "/api/v1/leaderboard", tag = "public", params(Paging),
    responses((status = OK, body = Leaderboard)))]
pub(super) async fn leaderboard(State(app): State<App>, Query(paging): Query<Paging>) -> Result<Json<Leaderboard>> {
    let Place(from) = paging.cursor()?.unwrap_or(Place(volunteers::TOP));
    let mut found = volunteers::leaders(&mut *app.store.read().await?, None, from, 0, paging.rows()?).await?;
    let next = paging.next(&mut found, |leader| format!("{}-{}-{}", leader.verified, leader.pending, leader.id));
    let describe = |leader: volunteers::Leader| Leader {
        id: leader.id,
        verified: leader.verified.into(),
        pending: leader.pending.into(),
        units: leader.units,
        page: page_of(leader.id),
        name: leader.name,
    };
    Ok(Json(Leaderboard { volunteers: found.into_iter().map(describe).collect(), next }))
}
