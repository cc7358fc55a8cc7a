//! What the imported ranges cover. It is derived afresh from all of them whenever one comes, goes or is refuted.

use std::collections::{HashMap, HashSet};

use sqfgap_core::Gap;

use crate::error::{Error, Result};
use crate::store::coverage::{self, Level};
use crate::store::imports::{self, ImportRow};
use crate::store::{Db, imported_people, imported_ranges};

/// A range covers if it is verified and not refuted, and a share only along with all the others of its range.
pub(crate) async fn derive_coverage(db: &mut Db) -> Result<()> {
    let all = imported_ranges::reaching(db, 0, u128::MAX).await?;
    let mut parts = HashMap::<_, HashSet<_>>::new();
    for unit in all.iter().filter(|one| one.is_verified && !one.is_refuted).map(|one| one.unit) {
        let count = unit.share().map_or(1, |share| share.count());
        parts
            .entry((unit.range(), unit.plan(), count))
            .or_default()
            .insert(unit.share().map_or(1, |share| share.index()));
    }
    let whole = parts.iter().filter(|((.., count), present)| present.len() == *count as usize);
    let covered: Vec<_> = whole.map(|((range, ..), _)| *range).collect();
    coverage::replace(db, Level::Published, covered.into_iter()).await?;
    Ok(imported_people::replace(db, &all).await?)
}

/// Takes gaps that are new to the server, ascending, and returns how many imported ranges hold one.
///
/// A range's own gaps were stored when it came, so it lacks any that is new.
pub(super) async fn withdraw_those_lacking(db: &mut Db, new: &[Gap]) -> Result<usize> {
    let (Some(first), Some(last)) = (new.first(), new.last()) else { return Ok(0) };
    let mut refuted = Vec::new();
    for imported in imported_ranges::reaching(db, first.start, last.start).await? {
        let range = imported.unit.range();
        let inside =
            new[new.partition_point(|gap| gap.start < range.from())..].iter().take_while(|gap| gap.start < range.to());
        if !imported.is_refuted
            && let Some(&gap) = { inside }.find(|&&gap| imported.unit.holds(gap))
        {
            tracing::warn!(
                "the imported range [{}, {}) lacks the gap at {}, and is withdrawn",
                range.from(),
                range.to(),
                gap.start
            );
            refuted.push((imported.id, gap));
        }
    }
    if !refuted.is_empty() {
        imported_ranges::refute(db, &refuted).await?;
        derive_coverage(db).await?;
    }
    Ok(refuted.len())
}

/// Removes an import's ranges and credits, and returns what it held. Its gaps stay, for they are true.
pub(crate) async fn remove(db: &mut Db, id: i64) -> Result<ImportRow> {
    let import = imports::get(db, id).await?.ok_or_else(|| Error::not_found(format!("there is no import {id}")))?;
    imports::delete(db, id).await?;
    derive_coverage(db).await?;
    Ok(import)
}
