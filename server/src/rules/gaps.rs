//! Adding to the gaps that are known.

use crate::error::Result;
use crate::store::gaps::{self, CheckedGap};
use crate::store::{Db, ranges, units};

/// Stores gaps that have been checked, and returns how many are new.
///
/// Every unit that should hold a new gap is marked to be settled again, because a result that lacks it is wrong. The
/// finder's own unit needs no mark: it is settled with the finder's verdict.
pub(crate) async fn add(db: &mut Db, checked_gaps: &[CheckedGap]) -> Result<usize> {
    let added = gaps::add(db, checked_gaps).await?;
    let (Some(first), Some(last)) = (added.first(), added.last()) else { return Ok(0) };
    for range in ranges::overlapping(db, first.gap.start, last.gap.start.saturating_add(1)).await? {
        let is_news = |CheckedGap { gap, origin }: &&CheckedGap| {
            let is_held = gap.length >= range.min_length && (range.from..range.cut_to).contains(&gap.start);
            is_held && origin.is_none_or(|origin| origin.range_id != range.id)
        };
        let starts: Vec<_> = added.iter().filter(is_news).map(|checked| checked.gap.start).collect();
        for close in starts.chunk_by(|lower, higher| higher - lower < range.unit_size) {
            units::mark_stale_between(db, &range, close[0], close[close.len() - 1]).await?;
        }
    }
    Ok(added.len())
}
