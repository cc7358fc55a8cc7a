//! What a file holds, and how it is checked and stored.

use std::time::Duration;

use serde::Serialize;
use sqfgap_core::Gap;
use sqfgap_core::search::Unit;
use sqfgap_core::verify::check_gap;
use tokio::task::spawn_blocking;

use crate::error::{Error, Result};
use crate::rules;
use crate::store::coverage::{self, Level};
use crate::store::gap_credits::{self, GapCredit};
use crate::store::gaps::{self, CheckedGap};
use crate::store::imported_ranges::{self, ImportedRange, Source};
use crate::store::{Db, Store, imported_people};

/// The hardest gaps take about a second on an idle core.
const TIME_PER_GAP: Duration = Duration::from_secs(20);

/// Ranges and gaps from one source.
pub(crate) struct Import {
    pub source: Source,
    pub ranges: Vec<ImportedRange>,
    pub gaps: Vec<(Vec<Gap>, GapCredit)>,
    /// The ranges that came with a list of their gaps, which must be whole.
    pub units: Vec<(Unit, Vec<Gap>)>,
}

/// What an import added, or in a dry run would add.
#[derive(Clone, Copy, Debug, Default, Serialize, utoipa::ToSchema)]
pub(crate) struct Added {
    /// The ranges that are new.
    pub imported: u64,
    /// The ranges that were there already.
    pub already_known: u64,
    /// The gaps that are new.
    pub new_gaps: u64,
}

impl Import {
    pub(crate) fn new(source: Source, ranges: Vec<ImportedRange>, gaps: Vec<(Vec<Gap>, GapCredit)>) -> Self {
        Self { source, ranges, gaps, units: Vec::new() }
    }

    pub(crate) async fn run(self, store: &Store, dry_run: bool) -> Result<Added> {
        let mut gaps: Vec<Gap> = self.gaps.iter().flat_map(|(gaps, _)| gaps).copied().collect();
        gaps.sort_unstable();
        gaps.dedup();
        let gaps = spawn_blocking(move || gaps.iter().try_for_each(|&gap| check(gap)).map(|()| gaps)).await??;

        let mut tx = store.write().await?;
        let mut added = Added {
            new_gaps: rules::gaps::add(&mut tx, &CheckedGap::all(&gaps, None)).await? as u64,
            ..Added::default()
        };
        for (gaps, credit) in &self.gaps {
            gap_credits::upsert(&mut tx, gaps, credit).await?;
        }
        for (unit, listed) in &self.units {
            check_nothing_is_missing(&mut tx, *unit, listed).await?;
        }
        for range in &self.ranges {
            if imported_ranges::insert(&mut tx, self.source, range).await? {
                coverage::change(&mut tx, &[], &[(Level::Published, range.range)]).await?;
                imported_people::add_range(&mut tx, self.source, range).await?;
                added.imported += 1;
            } else {
                added.already_known += 1;
            }
        }
        if !dry_run {
            tx.commit().await?;
        }
        Ok(added)
    }
}

fn check(gap: Gap) -> Result<()> {
    check_gap(gap, TIME_PER_GAP).map_err(|cause| {
        Error::invalid(format!("a gap of length {} at {} was not confirmed: {cause}", gap.length, gap.start))
    })
}

async fn check_nothing_is_missing(db: &mut Db, unit: Unit, listed: &[Gap]) -> Result<()> {
    match gaps::held_by(db, unit).await?.into_iter().find(|gap| listed.binary_search(gap).is_err()) {
        None => Ok(()),
        Some(Gap { start, length }) => Err(Error::invalid(format!(
            "the unit from {} lacks the gap of length {length} at {start}",
            unit.range().from()
        ))),
    }
}
