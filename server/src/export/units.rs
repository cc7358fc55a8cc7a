//! Finished units, a line of JSON each, with all that is needed to check or repeat them.

use axum::body::Body;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use sqfgap_protocol::{Decimal, ReportedGap};

use super::{body, pages};
use crate::error::{Error, Result};
use crate::store::results::{self, Searcher};
use crate::store::units::{self, FinishedUnit};
use crate::store::{Store, imported_ranges, ranges};
use crate::time;

/// Every line names its format, so that files can be joined and split by lines.
pub(crate) const FORMAT: &str = "sqfgap-unit-1";

/// Few, because a unit may hold megabytes of gaps.
const PAGE: i64 = 8;

#[derive(Serialize, Deserialize)]
pub(crate) struct UnitLine {
    pub format: String,
    pub from: Decimal,
    pub to: Decimal,
    pub min_length: u32,
    pub non_squarefree: Decimal,
    pub checksum: String,
    /// Those who sent this very result, the earliest first.
    pub searches: Vec<Search>,
    pub gaps: Vec<ReportedGap>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Search {
    pub volunteer: String,
    pub computer: String,
    pub date: String,
    pub version: String,
    pub engine: Option<String>,
}

/// The units that were imported, and then the server's own, range by range.
pub(crate) async fn all(store: Store) -> Result<Body> {
    let mut ranges = ranges::all(&mut *store.read().await?).await?;
    ranges.sort_by_key(|range| (range.from, range.id));
    let reader = store.clone();
    let imported = pages((0, 0), move |after| imported_page(reader.clone(), after));
    let own = stream::iter(ranges).flat_map(move |range| {
        let store = store.clone();
        pages(0, move |from| own_page(store.clone(), range.id, from))
    });
    let text = imported.chain(own).map_ok(|lines| lines.into_iter().map(|line| line + "\n").collect());
    Ok(body(String::new(), text, ""))
}

async fn imported_page(store: Store, after: (u128, i64)) -> Result<(Vec<String>, Option<(u128, i64)>)> {
    let units = imported_ranges::units(&mut *store.read().await?, after, PAGE).await?;
    let next = units.last().map(|(id, from, _)| (from.0, *id));
    Ok((units.into_iter().map(|(_, _, line)| line).collect(), next))
}

async fn own_page(store: Store, range_id: i64, from: u128) -> Result<(Vec<String>, Option<u128>)> {
    let db = &mut *store.read().await?;
    let units = units::finished(db, range_id, from, PAGE).await?;
    let next = units.last().map(|finished| finished.row.unit.slice().to());
    let searchers = results::searchers_of_units(db, range_id, from, next.map_or(0, |next| next - 1)).await?;
    Ok((units.into_iter().map(|unit| line(unit, &searchers)).collect::<Result<_>>()?, next))
}

fn line(FinishedUnit { row, non_squarefree, checksum, gaps }: FinishedUnit, searchers: &[Searcher]) -> Result<String> {
    let range = row.unit.range();
    let search = |searcher: &Searcher| Search {
        volunteer: searcher.volunteer.clone(),
        computer: searcher.computer.clone(),
        date: time::day(searcher.submitted_at).to_string(),
        version: searcher.client_version.clone(),
        engine: searcher.engine.clone(),
    };
    let line = UnitLine {
        format: FORMAT.to_owned(),
        from: Decimal(range.from()),
        to: Decimal(range.to()),
        min_length: range.min_length(),
        non_squarefree: Decimal(non_squarefree),
        checksum,
        searches: searchers.iter().filter(|searcher| searcher.unit_id == row.id).map(search).collect(),
        gaps: results::parse_gaps(&gaps)?.into_iter().map(ReportedGap::from).collect(),
    };
    serde_json::to_string(&line).map_err(Error::internal)
}
