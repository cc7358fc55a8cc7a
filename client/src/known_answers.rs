//! Searches and counts whose answers are published, to catch a faulty processor or a miscompiled program.

use anyhow::{Context, ensure};
use sqfgap_core::search::{Engine, Search, Simd, estimated_seconds};
use sqfgap_core::{Gap, SEARCH_LIMIT, SearchRange, count_non_squarefree, published};

/// What a failed check means for a volunteer.
pub(crate) const ADVICE: &str = "this computer gives wrong answers, so it must not volunteer; look for overclocking or \
                                 bad memory, try --simd baseline, and please report it";

/// A range with all its gaps.
pub(crate) struct Case {
    range: SearchRange,
    gaps: Vec<Gap>,
}

impl Case {
    pub(crate) fn gap_count(&self) -> usize {
        self.gaps.len()
    }

    pub(crate) fn check(&self, engine: Engine, simd: Simd, threads: usize) -> anyhow::Result<()> {
        let found = Search::new(self.range, engine, simd)?.run(threads);
        let (from, to, min_length) = (self.range.from(), self.range.to(), self.range.min_length());
        ensure!(
            found == self.gaps,
            "`search {from} {to} --min-length {min_length} --engine {engine} --simd {simd}` is wrong"
        );
        Ok(())
    }

    /// Whatever the sieve finds in `range`, for the other engines to match.
    pub(crate) fn by_sieve(range: SearchRange, threads: usize) -> anyhow::Result<Self> {
        Ok(Self { range, gaps: Search::new(range, Engine::Sieve, Simd::Auto)?.run(threads) })
    }
}

/// The widest range around `gap` that takes about `seconds` of one core.
fn range_around(gap: Gap, min_length: u32, seconds: f64, limit: u128) -> SearchRange {
    let ranges = (10..60).flat_map(|bits| {
        let reach = 1u128 << bits;
        SearchRange::new(gap.start.saturating_sub(reach).max(1), (gap.start + reach).min(limit), min_length)
    });
    let widen = |narrow, wide| if estimated_seconds(&wide) <= seconds { wide } else { narrow };
    ranges.reduce(widen).expect("the gap lies below the limit")
}

/// `count` stretches of the paper's list of gaps of length 14 and more, of about `seconds` each.
pub(crate) fn listed_gaps(count: usize, seconds: f64) -> Vec<Case> {
    let [list, ..] = published::gap_lists();
    let stretch = |&gap| {
        let range = range_around(gap, list.range.min_length(), seconds, list.range.to());
        Case { range, gaps: list.gaps.iter().copied().filter(|&gap| range.holds(gap)).collect() }
    };
    list.gaps.iter().rev().step_by(list.gaps.len().div_ceil(count)).map(stretch).collect()
}

/// The surroundings of Wong's long gaps, which lie past 2^64, of about `seconds` each.
pub(crate) fn long_gaps(seconds: f64) -> impl Iterator<Item = Case> {
    let gaps = published::wong_bounds().into_iter().map(|bound| bound.gap);
    let gaps = gaps.filter(|gap| gap.start < SEARCH_LIMIT && gap.start >> 64 > 0);
    gaps.map(move |gap| Case { range: range_around(gap, gap.length, seconds, SEARCH_LIMIT), gaps: vec![gap] })
}

/// Checks the published counts up to `limit`.
pub(crate) fn check_counts(limit: u128) -> anyhow::Result<()> {
    for (bound, squarefree) in published::squarefree_counts().into_iter().filter(|&(bound, _)| bound <= limit) {
        ensure!(count_non_squarefree(1, bound + 1)? == bound - squarefree, "`count 1 {}` is wrong", bound + 1);
    }
    Ok(())
}

/// Under a second's worth of the above, on the code that a unit will run.
pub(crate) fn check_quickly(simd: Simd) -> anyhow::Result<()> {
    let mut cases = listed_gaps(3, 0.1).into_iter().chain(long_gaps(0.1).take(1));
    cases
        .try_for_each(|case| case.check(Engine::Auto, simd, 1))
        .and_then(|()| check_counts(10u128.pow(12)))
        .context(ADVICE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missed_or_an_extra_gap_fails_the_check() {
        let mut case = listed_gaps(1, 0.01).remove(0);
        case.check(Engine::Auto, Simd::Auto, 1).unwrap();
        let gap = case.gaps.pop().unwrap();
        assert!(case.check(Engine::Auto, Simd::Auto, 1).is_err());
        case.gaps.extend([gap, Gap { start: gap.start + 100, length: 14 }]);
        assert!(case.check(Engine::Auto, Simd::Auto, 1).is_err());
    }
}
