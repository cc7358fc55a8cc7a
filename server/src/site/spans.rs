//! Sets of integers as spans, to measure how much of an interval has been searched.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use crate::error::Result;
use crate::store::finds::{self, Layer};
use crate::store::{Db, coverage::Level};

/// The levels that between them hold all that has been searched anywhere.
pub(super) const ANY_LEVEL: &[Level] = &[Level::Searched, Level::Published];
pub(super) const EVERYWHERE: Range<u128> = 0..u128::MAX;

/// Coverage with more spans than this is read only every few seconds. Frontiers and statuses never rest on it.
const MANY_SPANS: usize = 500;
const KEPT_FOR: Duration = Duration::from_secs(5);

/// The coverage, as the map and the estimates see it.
#[derive(Default)]
pub(crate) struct CoverageCache(Mutex<Option<(Instant, Arc<[Layer]>)>>);

impl CoverageCache {
    pub(super) async fn get(&self, db: &mut Db) -> Result<Arc<[Layer]>> {
        let mut kept = self.0.lock().await;
        if let Some((_, layers)) = kept.as_ref().filter(|(read_at, _)| read_at.elapsed() < KEPT_FOR) {
            return Ok(layers.clone());
        }
        let layers: Arc<[Layer]> = finds::coverage(db).await?.into();
        let spans: usize = layers.iter().map(|layer| layer.spans.len()).sum();
        *kept = (spans > MANY_SPANS).then(|| (Instant::now(), layers.clone()));
        Ok(layers)
    }
}

/// Ascending spans that do not touch.
#[derive(Default)]
pub(super) struct Spans(Vec<Range<u128>>);

impl FromIterator<Range<u128>> for Spans {
    fn from_iter<I: IntoIterator<Item = Range<u128>>>(spans: I) -> Self {
        let mut spans: Vec<_> = spans.into_iter().collect();
        spans.sort_by_key(|span| span.start);
        spans.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        Self(spans)
    }
}

impl Spans {
    /// What searches of these levels have covered, where they would have shown a gap of `length`.
    pub fn covered(coverage: &[Layer], levels: &[Level], length: u32) -> Self {
        let wanted = coverage.iter().filter(|layer| levels.contains(&layer.level) && layer.min_length <= length);
        wanted.flat_map(|layer| layer.spans.iter().cloned()).collect()
    }

    /// How many integers of `interval` are in the set.
    pub fn count_in(&self, interval: &Range<u128>) -> u128 {
        self.parts_of(interval).map(|part| part.end - part.start).sum()
    }

    /// From the least to the greatest integer of `interval` that is in the set.
    pub fn hull_in(&self, interval: &Range<u128>) -> Option<Range<u128>> {
        self.parts_of(interval).reduce(|first, last| first.start..last.end)
    }

    fn parts_of(&self, interval: &Range<u128>) -> impl Iterator<Item = Range<u128>> {
        let first = self.0.partition_point(|span| span.end <= interval.start);
        let parts = self.0[first..].iter().map(|span| span.start.max(interval.start)..span.end.min(interval.end));
        parts.take_while(|part| !part.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlaps_count_once_and_holes_not_at_all() {
        let spans: Spans = [30..40, 1..10, 5..8, 10..20, 21..35].into_iter().collect();
        assert_eq!([0..100, 15..25, 20..21, 40..50].map(|interval| spans.count_in(&interval)), [38, 9, 0, 0]);
        assert_eq!(spans.hull_in(&(20..100)), Some(21..40));
        assert_eq!(spans.hull_in(&(20..21)), None);
    }
}
