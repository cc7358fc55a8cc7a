//! Adding to the gaps that are known.

use sqfgap_core::Gap;

use crate::{
    error::Result,
    store::{Db, gaps, ranges, results::UnitResult, units},
};

/// Stores gaps that have been checked, and returns those that are new.
///
/// Every unit that should hold a new gap is marked to be settled again, because a result that lacks it is wrong.
pub(crate) async fn add(db: &mut Db, checked: &[Gap], finder: Option<&UnitResult>) -> Result<Vec<Gap>> {
    let mut added = gaps::add(db, checked, finder).await?;
    added.sort_unstable();
    let (Some(first), Some(last)) = (added.first(), added.last()) else { return Ok(added) };
    let ranges = ranges::overlapping(db, first.start, last.start.saturating_add(1)).await?;
    // Then they all lie in the finder's own unit, which is settled with the finder's verdict.
    if finder.is_some() && ranges.len() == 1 {
        return Ok(added);
    }
    for range in ranges {
        let is_held = |gap: &&Gap| gap.length >= range.min_length && (range.from..range.cut_to).contains(&gap.start);
        let starts: Vec<_> = added.iter().filter(is_held).map(|gap| gap.start).collect();
        for close in starts.chunk_by(|lower, higher| higher - lower < range.unit_size) {
            units::mark_stale_between(db, &range, close[0], close[close.len() - 1]).await?;
        }
    }
    Ok(added)
}
