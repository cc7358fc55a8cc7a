//! The history inside the binary: the paper's tables, and this project's own units and bounds.

use std::fmt;

use sqfgap_core::published::{self, WONG_CREDIT};

use super::units::{self, PROJECT_CREDIT};
use super::{Added, Import};
use crate::certificate;
use crate::error::Result;
use crate::store::imported::{self, Claim, GapCredit, ImportedRange, Source};
use crate::store::{Database, Store};

const PROJECT_UNITS: &[u8] = include_bytes!("../../units.jsonl");

/// What [`import_history`] added. It displays as a sentence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub(crate) struct HistoryReport {
    /// The ranges that were new.
    pub ranges: u64,
    /// The gaps that were new.
    pub gaps: u64,
}

impl fmt::Display for HistoryReport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self { ranges: 0, gaps: 0 } => write!(formatter, "Checked every gap. The history was there already."),
            Self { ranges, gaps } => write!(formatter, "Checked every gap, and added {ranges} ranges and {gaps} gaps."),
        }
    }
}

/// Checks the published history and stores it. It is safe to repeat, and a server may be using the database.
pub(crate) async fn import_history(database: &Database) -> anyhow::Result<HistoryReport> {
    let store = Store::open(database).await?;
    let report = load(&store).await;
    store.close().await;
    Ok(report?)
}

async fn load(store: &Store) -> Result<HistoryReport> {
    let mut report = HistoryReport::default();
    for import in [paper(), project()?] {
        let Added { imported, new_gaps, .. } = import.run(store, false).await?;
        report.ranges += imported;
        report.gaps += new_gaps;
    }
    // The first visitor would otherwise wait for these.
    let notable = imported::notable_gaps(&mut *store.read().await?).await?;
    for (gap, _) in notable {
        certificate::kept(store, gap).await?;
    }
    Ok(report)
}

fn paper() -> Import {
    let credit = |claim, finder: &str, found: Option<&str>| GapCredit {
        claim,
        source: Source::Paper,
        finder: finder.to_owned(),
        found: found.map(str::to_owned),
    };
    let firsts = published::first_occurrences().into_iter();
    let firsts = firsts.map(|row| (vec![row.gap], credit(Claim::First, row.reported_by, row.found)));
    let bounds = published::wong_bounds().into_iter();
    let bounds = bounds.map(|row| (vec![row.gap], credit(Claim::Bound, WONG_CREDIT, Some(row.found))));
    let lists = published::gap_lists().map(|list| (list.gaps, credit(Claim::Listed, "L. Marmet et al.", None)));
    let range = |row: published::CompletedRange| ImportedRange {
        range: row.range,
        volunteer: row.volunteer.to_owned(),
        computer: row.computer.to_owned(),
        completed: row.completed.parse().ok(),
        unit: None,
    };
    Import {
        source: Source::Paper,
        ranges: published::completed_ranges().into_iter().map(range).collect(),
        gaps: firsts.chain(bounds).chain(lists).collect(),
    }
}

fn project() -> Result<Import> {
    let mut import = units::read(PROJECT_UNITS, Source::Project)?;
    let credit = GapCredit { claim: Claim::Bound, source: Source::Project, finder: PROJECT_CREDIT.into(), found: None };
    import.gaps.push((published::best_bounds().iter().map(|bound| bound.gap).collect(), credit));
    Ok(import)
}
