//! What a file holds, and how it is checked and stored.

use std::time::Duration;

use serde::Serialize;
use sqfgap_core::search::{Plan, Unit};
use sqfgap_core::verify::check_gap;
use sqfgap_core::{Gap, SearchRange};
use tokio::task::spawn_blocking;

use crate::error::{Error, Result};
use crate::rules::{self, check};
use crate::store::gap_credits::{self, GapCredit};
use crate::store::gaps::CheckedGap;
use crate::store::imported_ranges::{self, ImportedRange, Source};
use crate::store::imports::{self, ImportKind};
use crate::store::{Db, Store};
use crate::time::now;

/// The hardest gaps take about a second on an idle core.
const TIME_PER_GAP: Duration = Duration::from_secs(20);

/// Ranges and gaps from one source.
pub(crate) struct Import {
    pub source: Source,
    pub kind: ImportKind,
    pub ranges: Vec<ImportedRange>,
    pub gaps: Vec<(Vec<Gap>, GapCredit)>,
    /// The ranges that came with a list of their gaps, which must be whole.
    pub units: Vec<(Unit, Vec<Gap>)>,
}

/// What an import added, or in a dry run would add.
#[derive(Clone, Copy, Debug, Default, Serialize, utoipa::ToSchema)]
pub(crate) struct Added {
    /// The id by which the import can be removed. There is none in a dry run, or if it adds no range and no credit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub import: Option<i64>,
    /// The ranges that are new.
    pub imported: u64,
    /// The ranges that were there already.
    pub already_known: u64,
    /// The gaps that are new.
    pub new_gaps: u64,
    /// The ranges of earlier imports that lack one of those, and so cover nothing any more.
    #[serde(skip)]
    pub withdrawn: usize,
}

/// An interval that was searched by no plan in particular.
pub(super) fn interval(range: SearchRange) -> Unit {
    Unit::new(range, None, Plan::Sieve1).expect("the sieve searches any range")
}

impl Import {
    pub(crate) fn new(
        source: Source,
        kind: ImportKind,
        ranges: Vec<ImportedRange>,
        gaps: Vec<(Vec<Gap>, GapCredit)>,
    ) -> Self {
        Self { source, kind, ranges, gaps, units: Vec::new() }
    }

    pub(crate) async fn run(self, store: &Store, dry_run: bool) -> Result<Added> {
        let (import, gaps) = spawn_blocking(move || self.checked_gaps().map(|gaps| (self, gaps))).await??;
        let mut tx = store.write().await?;
        let added = import.store(&mut tx, &gaps).await?;
        if dry_run {
            return Ok(Added { import: None, ..added });
        }
        tx.commit().await?;
        Ok(added)
    }

    fn checked_gaps(&self) -> Result<Vec<Gap>> {
        let mut gaps: Vec<Gap> = self.gaps.iter().flat_map(|(gaps, _)| gaps).copied().collect();
        gaps.sort_unstable();
        gaps.dedup();
        for &gap in &gaps {
            check_gap(gap, TIME_PER_GAP).map_err(|cause| {
                Error::invalid(format!("a gap of length {} at {} was not confirmed: {cause}", gap.length, gap.start))
            })?;
        }
        for (unit, listed) in &self.units {
            if let Some(fault) = listed.iter().find_map(|&gap| check::fault_of_share(unit, gap)) {
                return Err(Error::invalid(format!("{}: {fault}", name_of(unit))));
            }
        }
        Ok(gaps)
    }

    async fn store(&self, db: &mut Db, gaps: &[Gap]) -> Result<Added> {
        let published = rules::gaps::add_public(db, &CheckedGap::all(gaps, None, None)).await?;
        self.check_nothing_is_missing(db).await?;
        let id = imports::insert(db, self.source, self.kind, now()).await?;
        let mut added = Added { new_gaps: published.gaps as u64, withdrawn: published.withdrawn, ..Added::default() };
        for (gaps, credit) in &self.gaps {
            gap_credits::upsert(db, id, gaps, credit).await?;
        }
        for range in &self.ranges {
            let is_new = imported_ranges::upsert(db, id, self.source, range).await?;
            *if is_new { &mut added.imported } else { &mut added.already_known } += 1;
        }
        if added.imported > 0 {
            rules::imports::derive_coverage(db).await?;
        }
        match imports::get(db, id).await? {
            Some(import) if import.ranges + import.credits > 0 => added.import = Some(id),
            _ => imports::delete(db, id).await?,
        }
        Ok(added)
    }

    async fn check_nothing_is_missing(&self, db: &mut Db) -> Result<()> {
        for of_range in self.units.chunk_by(|(left, _), (right, _)| left.range() == right.range()) {
            let known = rules::gaps::known_in(db, of_range[0].0.range()).await?;
            for (unit, listed) in of_range {
                if let Some(Gap { start, length }) =
                    known.iter().find(|&gap| listed.binary_search(gap).is_err() && unit.holds(*gap))
                {
                    return Err(Error::invalid(format!(
                        "{} lacks the gap of length {length} at {start}",
                        name_of(unit)
                    )));
                }
            }
        }
        Ok(())
    }
}

fn name_of(unit: &Unit) -> String {
    let from = unit.range().from();
    unit.share()
        .map_or_else(|| format!("the unit from {from}"), |share| format!("share {share} of the range from {from}"))
}
