//! What the imported ranges cover. It is derived afresh from all of them whenever one comes, goes or is refuted.

use std::collections::{BTreeMap, HashMap};

use sqfgap_core::{Gap, SearchRange};

use crate::error::{Error, Result};
use crate::store::coverage::{self, Level};
use crate::store::imported_ranges::{self, ImportedUnit};
use crate::store::imports::{self, ImportRow};
use crate::store::{Db, imported_people};

/// What the imported ranges cover, each span with the ranges that make it up.
///
/// A range covers if it is verified and not refuted, and a share only along with all the others of its range.
pub(super) fn covering(all: &[ImportedUnit]) -> Vec<(SearchRange, Vec<&ImportedUnit>)> {
    let (mut covering, mut shares) = (Vec::new(), HashMap::<_, BTreeMap<_, _>>::new());
    for one in all.iter().filter(|one| one.is_verified && !one.is_refuted) {
        match one.unit.share() {
            None => covering.push((one.unit.range(), vec![one])),
            Some(share) => {
                _ = shares.entry((one.unit.range(), one.unit.plan(), share.count())).or_default().insert(share, one)
            }
        }
    }
    let whole = shares.into_iter().filter(|((.., count), present)| present.len() == *count as usize);
    covering.extend(whole.map(|((range, ..), present)| (range, present.into_values().collect())));
    covering
}

pub(crate) async fn derive_coverage(db: &mut Db) -> Result<()> {
    let all = imported_ranges::reaching(db, 0, u128::MAX).await?;
    let covered: Vec<_> = covering(&all).into_iter().map(|(range, _)| range).collect();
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
