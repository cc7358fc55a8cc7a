//! Searches and counts whose answers are published, to catch a faulty processor or a miscompiled program.

use anyhow::{Context, ensure};
use sqfgap_core::search::{Engine, Search, Simd};
use sqfgap_core::{Gap, SEARCH_LIMIT, SearchRange, count_non_squarefree, published};

/// What a failed check means for a volunteer.
pub(crate) const ADVICE: &str = "this computer gives wrong answers, so it must not volunteer; look for overclocking or \
                                 bad memory, try --simd baseline, and please report it";

/// A range with all its gaps.
pub(crate) struct KnownAnswer {
    range: SearchRange,
    gaps: Vec<Gap>,
}

impl KnownAnswer {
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

fn range_around(gap: Gap, min_length: u32, width: u128, limit: u128) -> SearchRange {
    let (from, to) = (gap.start.saturating_sub(width / 2).max(1), (gap.start + width / 2).min(limit));
    SearchRange::new(from, to, min_length).expect("the gap lies below the limit")
}

/// `count` parts of the paper's list of gaps of length 14 and more, each up to `width` wide.
pub(crate) fn listed_gaps(count: usize, width: u128) -> Vec<KnownAnswer> {
    let [list, ..] = published::gap_lists();
    let around = |&gap| {
        let range = range_around(gap, list.range.min_length(), width, list.range.to());
        KnownAnswer { range, gaps: list.gaps.iter().copied().filter(|&gap| range.holds(gap)).collect() }
    };
    list.gaps.iter().rev().step_by(list.gaps.len().div_ceil(count)).map(around).collect()
}

/// The surroundings of Wong's long gaps that lie past 2^64.
pub(crate) fn long_gaps(width: u128) -> impl Iterator<Item = KnownAnswer> {
    let gaps = published::wong_bounds().into_iter().map(|bound| bound.gap);
    let gaps = gaps.filter(|gap| (1 << 64..SEARCH_LIMIT).contains(&gap.start));
    gaps.map(move |gap| KnownAnswer { range: range_around(gap, gap.length, width, SEARCH_LIMIT), gaps: vec![gap] })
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
    let check = || {
        listed_gaps(1, 1 << 24).iter().try_for_each(|case| case.check(Engine::Sieve, simd, 1))?;
        let mut cases = listed_gaps(2, 1 << 35).into_iter().chain(long_gaps(1 << 33).take(1));
        cases.try_for_each(|case| case.check(Engine::Descent, simd, 1))?;
        check_counts(10u128.pow(12))
    };
    check().context(ADVICE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missed_or_an_extra_gap_fails_the_check() {
        let mut case = listed_gaps(1, 1 << 24).remove(0);
        case.check(Engine::Auto, Simd::Auto, 1).unwrap();
        let gap = case.gaps.pop().unwrap();
        assert!(case.check(Engine::Auto, Simd::Auto, 1).is_err());
        case.gaps.extend([gap, Gap { start: gap.start + 100, length: 14 }]);
        assert!(case.check(Engine::Auto, Simd::Auto, 1).is_err());
    }
}
