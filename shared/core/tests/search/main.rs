//! The engines through the public API: against trial division, and against the published tables.

mod traces;
mod units;
mod wide;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sqfgap_core::search::{Engine, Search, SearchError, Simd};
use sqfgap_core::{Gap, SEARCH_LIMIT, SearchRange, gap_around, published};

fn search(from: u128, to: u128, min_length: u32, engine: Engine) -> Vec<Gap> {
    Search::new(SearchRange::new(from, to, min_length).unwrap(), engine, Simd::Auto).unwrap().run(2)
}

fn by_trial_division(from: u128, to: u128, min_length: u32) -> Vec<Gap> {
    let (mut gaps, mut n) = (Vec::new(), from);
    while n < to {
        let gap = gap_around(n);
        n = gap.map_or(n, |gap| gap.start + u128::from(gap.length)) + 1;
        gaps.extend(gap.filter(|gap| gap.start >= from && gap.length >= min_length));
    }
    gaps
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(18), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_sieve_equals_trial_division(
        middle in prop_oneof![1..1000u128, 1..1u128 << 40, Just(1 << 53), Just(1 << 63), Just(1 << 64), 1..1u128 << 66],
        (below, above) in (0..80u128, 1..80u128),
        min_length in 1..4u32,
    ) {
        let (from, to) = (middle.saturating_sub(below).max(1), middle + above);
        prop_assert_eq!(search(from, to, min_length, Engine::Sieve), by_trial_division(from, to, min_length));
    }

    #[test]
    fn the_sieve_sees_squares_of_every_size(
        root in (3..33u32).prop_flat_map(|bits| 1u64 << bits..2 << bits),
        cofactor in prop_oneof![Just(1u128), 1..1u128 << 40],
    ) {
        let root = u128::from((root..).find(|&n| primal::is_prime(n)).unwrap());
        let n = root * root * (cofactor % ((1 << 67) / (root * root))).max(1);
        prop_assert_eq!(search(n - 6, n + 1, 1, Engine::Sieve), by_trial_division(n - 6, n + 1, 1));
    }

    #[test]
    fn cutting_a_range_anywhere_changes_nothing(from in 1..1u128 << 45, cut in 1..300_000u128, min_length in 1..6u32) {
        let parts = [(from, from + cut), (from + cut, from + 300_000)].map(|(from, to)| search(from, to, min_length, Engine::Sieve));
        prop_assert_eq!(parts.concat(), search(from, from + 300_000, min_length, Engine::Sieve));
    }
}

#[test]
fn the_sieve_equals_trial_division_across_segments_and_tasks_and_at_the_limit() {
    for (from, to, min_length) in [(1, 600_000, 1), (200_000, 270_000, 5), (SEARCH_LIMIT - 5, SEARCH_LIMIT, 1)] {
        assert_eq!(search(from, to, min_length, Engine::Sieve), by_trial_division(from, to, min_length));
    }
}

#[test]
fn a_search_from_one_gives_the_start_of_appendix_b() {
    let [appendix_b, ..] = published::gap_lists();
    let expected: Vec<Gap> = appendix_b.gaps.into_iter().filter(|gap| gap.start < 30_000_000_000_000).collect();
    assert!(expected.len() >= 5);
    assert_eq!(search(1, 30_000_000_000_000, 14, Engine::Auto), expected);
}

#[test]
fn narrow_and_wider_searches_find_the_gaps_of_the_appendices() {
    for list in published::gap_lists() {
        for (index, gap) in list.gaps.iter().step_by(list.gaps.len() / 12).enumerate() {
            let margin = [1, 1000, 1 << 26, 1 << 36][index % 4];
            let range = SearchRange::new(gap.start + 1 - margin, gap.start + margin, list.range.min_length()).unwrap();
            let expected: Vec<Gap> = list.gaps.iter().copied().filter(|&gap| range.holds(gap)).collect();
            assert_eq!(search(range.from(), range.to(), range.min_length(), Engine::Descent), expected);
        }
    }
}

#[test]
fn narrow_and_wider_searches_find_wongs_bounds_for_19_to_22() {
    let gaps =
        published::wong_bounds().into_iter().map(|bound| bound.gap).filter(|gap| (19..=22).contains(&gap.length));
    for (gap, margin) in gaps.flat_map(|gap| [(gap, 1), (gap, 1 << 33)]) {
        assert_eq!(search(gap.start + 1 - margin, gap.start + margin, gap.length, Engine::Descent), [gap]);
    }
}

#[test]
fn auto_picks_the_cheaper_engine_and_the_descent_refuses_short_gaps() {
    let plan = |to, min_length, engine| Search::new(SearchRange::new(1, to, min_length).unwrap(), engine, Simd::Auto);
    let chosen = |to, min_length| plan(to, min_length, Engine::Auto).unwrap().engine();
    assert_eq!(
        [chosen(1000, 15), chosen(1 << 50, 9), chosen(1 << 50, 10)],
        [Engine::Sieve, Engine::Sieve, Engine::Descent]
    );
    assert_eq!(plan(1000, 9, Engine::Descent).err(), Some(SearchError::TooShortForDescent(9)));
}

#[test]
fn a_plan_is_named_by_its_tasks_and_not_by_its_back_end() {
    let id = |to, min_length, engine, simd| {
        Search::new(SearchRange::new(1, to, min_length).unwrap(), engine, simd).unwrap().plan_id()
    };
    let usual = id(1 << 50, 15, Engine::Descent, Simd::Auto);
    assert_eq!(id(1 << 50, 15, Engine::Auto, Simd::Baseline), usual);
    assert_ne!(id((1 << 50) + 1, 15, Engine::Descent, Simd::Auto), usual);
    assert_ne!(id(1 << 50, 16, Engine::Descent, Simd::Auto), usual);
    assert_ne!(id(1 << 50, 15, Engine::Sieve, Simd::Auto), usual);
}

#[test]
fn the_widest_range_is_planned_at_once_and_its_last_task_runs() {
    for min_length in [1, 10, 19, u32::MAX] {
        let range = SearchRange::new(1, SEARCH_LIMIT, min_length).unwrap();
        let search = Search::new(range, Engine::Auto, Simd::Auto).unwrap();
        assert!(search.task_count() > 1 << 20);
        assert_eq!(search.worker().run(search.task_count() - 1, &mut || false), None);
    }
}
