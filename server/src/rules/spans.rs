//! Sets of integers as spans, to measure how much of an interval has been searched.

use std::ops::Range;

use rangemap::RangeSet;

use crate::store::coverage::{Layer, Level};

/// The levels that between them hold all that has been searched anywhere.
pub(crate) const ANY_LEVEL: &[Level] = &[Level::Searched, Level::Published];
/// The levels that settle a record, and whose gaps are public.
pub(crate) const SETTLED_LEVELS: &[Level] = &[Level::Verified, Level::Published];
/// The first integer that is not square-free.
pub(crate) const FIRST_POSSIBLE_START: u128 = 4;
pub(crate) const EVERYWHERE: Range<u128> = 0..u128::MAX;

pub(crate) type Spans = RangeSet<u128>;

/// What searches of these levels have covered, where they would have shown a gap of `length`.
pub(crate) fn covered(coverage: &[Layer], levels: &[Level], length: u32) -> Spans {
    let wanted = coverage.iter().filter(|layer| levels.contains(&layer.level) && layer.min_length <= length);
    wanted.flat_map(|layer| layer.spans.iter().cloned()).collect()
}

/// How many integers of `interval` are in the set.
pub(crate) fn count_in(spans: &Spans, interval: &Range<u128>) -> u128 {
    parts_in(spans, interval).map(|part| part.end - part.start).sum()
}

/// From the least to the greatest integer of `interval` that is in the set.
pub(crate) fn hull_in(spans: &Spans, interval: &Range<u128>) -> Option<Range<u128>> {
    parts_in(spans, interval).reduce(|first, last| first.start..last.end)
}

fn parts_in(spans: &Spans, interval: &Range<u128>) -> impl Iterator<Item = Range<u128>> {
    let parts = spans.overlapping(interval).map(|span| span.start.max(interval.start)..span.end.min(interval.end));
    parts.filter(|part| !part.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlaps_count_once_and_holes_not_at_all() {
        let spans: Spans = [30..40, 1..10, 5..8, 10..20, 21..35].into_iter().collect();
        assert_eq!([0..100, 15..25, 20..21, 40..50].map(|interval| count_in(&spans, &interval)), [38, 9, 0, 0]);
        assert_eq!(hull_in(&spans, &(20..100)), Some(21..40));
        assert_eq!(hull_in(&spans, &(20..21)), None);
    }
}
