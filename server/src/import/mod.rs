//! Takes in what was found elsewhere. Every gap is checked first, and an import is stored whole or not at all.

pub(crate) mod dates;
pub(crate) mod history;
pub(crate) mod sheet;
mod table;
pub(crate) mod units;

use std::time::Duration;

use serde::Serialize;
use sqfgap_core::{Gap, verify::check_gap};
use tokio::task::spawn_blocking;

use crate::error::{Error, Result};
use crate::rules;
use crate::store::Store;
use crate::store::gaps::Sighting;
use crate::store::imported::{self, GapCredit, ImportedRange, Source};

/// The hardest gaps take about a second on an idle core.
const TIME_PER_GAP: Duration = Duration::from_secs(20);
const MAX_QUOTED_CHARS: usize = 50;

/// Ranges and gaps from one source.
pub(crate) struct Import {
    pub source: Source,
    pub ranges: Vec<ImportedRange>,
    pub gaps: Vec<(Vec<Gap>, GapCredit)>,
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
    pub(crate) async fn run(self, store: &Store, dry_run: bool) -> Result<Added> {
        let mut gaps: Vec<Gap> = self.gaps.iter().flat_map(|(gaps, _)| gaps).copied().collect();
        gaps.sort_unstable();
        gaps.dedup();
        let gaps = spawn_blocking(move || gaps.iter().try_for_each(|&gap| check(gap)).map(|()| gaps)).await??;

        let mut tx = store.write().await?;
        let mut added = Added {
            new_gaps: rules::gaps::add(&mut tx, &Sighting::all(&gaps, None)).await? as u64,
            ..Added::default()
        };
        for (gaps, credit) in &self.gaps {
            imported::credit(&mut tx, gaps, credit).await?;
        }
        for range in &self.ranges {
            units::check_nothing_is_missing(&mut tx, range).await?;
            let is_new = imported::add_range(&mut tx, self.source, range).await?;
            *if is_new { &mut added.imported } else { &mut added.already_known } += 1;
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

/// A piece of a file, fit for a message: short, and with its control characters spelt out.
fn quoted(text: &str) -> String {
    let mut shown: String = text.chars().take(MAX_QUOTED_CHARS).collect();
    if shown.len() < text.len() {
        shown.push('…');
    }
    format!("{shown:?}")
}
