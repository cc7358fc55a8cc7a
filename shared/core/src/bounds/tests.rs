use std::collections::{BTreeSet, HashSet};

use super::*;
use crate::published;

fn run(length: u32, threads: usize, steps: u64) -> Option<Bound> {
    BoundSearch::new(length).unwrap().run(threads, steps, &|| true, &|_| {})
}

#[test]
fn finds_the_first_occurrences() {
    for row in &published::first_occurrences()[..15] {
        assert_eq!(run(row.gap.length, 2, 3000).map(|bound| bound.gap), Some(row.gap));
    }
}

#[test]
fn reports_falling_gaps_and_the_steps_that_repeat_the_last() {
    let heard = Mutex::new(Vec::new());
    let best = BoundSearch::new(14).unwrap().run(3, 500, &|| true, &|bound| lock(&heard).push(bound)).unwrap();
    let heard = heard.into_inner().unwrap();
    assert!(heard.len() > 1 && heard.is_sorted_by(|a, b| a.gap.start > b.gap.start), "{heard:?}");
    assert_eq!(heard.last(), Some(&best));
    assert_eq!(run(14, 1, best.steps).unwrap().gap, best.gap);
}

#[test]
fn a_list_has_nearly_all_the_gaps_below_its_height_once_each() {
    let (height, [appendix_b, ..]) = (5 * 10u128.pow(13), published::gap_lists());
    let heard = Mutex::new(Vec::new());
    let search = BoundSearch::new(14).unwrap().listing_below(height).unwrap();
    let best = search.run(2, 300, &|| true, &|bound| lock(&heard).push(bound.gap)).unwrap();
    let mut heard = heard.into_inner().unwrap();
    heard.sort_unstable();
    let known = Vec::from_iter(appendix_b.gaps.into_iter().filter(|gap| gap.length == 14 && gap.start < height));
    assert_eq!(heard, Vec::from_iter(known.iter().copied().filter(|gap| heard.contains(gap))));
    assert!(known.len() > 5 && 4 * heard.len() >= 3 * known.len(), "{} of {}", heard.len(), known.len());
    assert_eq!(best.gap, known[0]);
}

#[test]
fn stops_when_told_to() {
    assert_eq!(BoundSearch::new(24).unwrap().run(2, u64::MAX, &|| false, &|_| {}), None);
}

#[test]
fn refuses_lengths_out_of_reach() {
    assert_eq!(BoundSearch::new(0).unwrap_err(), BoundsError::ZeroLength);
    for length in [40, u32::MAX] {
        assert_eq!(BoundSearch::new(length).unwrap_err(), BoundsError::OutOfReach(length));
    }
}

#[test]
fn no_step_comes_twice() {
    for length in [16, 28] {
        let steps = Schedule::new(length, 1e20).take(5000);
        assert_eq!(steps.map(|step| (step.congruences, step.primes)).collect::<HashSet<_>>().len(), 5000);
    }
}

#[test]
fn meeting_in_the_middle_finds_what_trying_every_start_finds() {
    let members = vec![1, 2, 3, 5, 6, 7, 10];
    // The modulus is about 9×10⁸ for the first set and 4×10⁴ for the second, so heights lie on both sides of it.
    for primes in [vec![5, 7, 11, 13], vec![5, 7], vec![5, 7, 11]] {
        let (height, length) = (5_000_000, 11);
        let step = Step {
            length,
            congruences: vec![(36, 0)],
            members: members.clone(),
            primes: primes.clone(),
            mirrored: true,
            next_prime_index: 0,
            density: 0.0,
        };
        let mut found = Vec::new();
        meet::solutions(&step, &mut Table::default(), &|| Some(height as u128), &mut |start, uncovered| {
            found.push((start as i64, uncovered));
        });
        found.sort_unstable();

        let mut wanted = BTreeSet::new();
        for n in (-height - 10..height).filter(|n| n % 36 == 0) {
            let covered_by = |&p: &u64| members.iter().find(|&&offset| (n + i64::from(offset)) % (p * p) as i64 == 0);
            let covered: BTreeSet<_> = primes.iter().filter_map(covered_by).collect();
            let left = members.iter().filter(|offset| !covered.contains(offset));
            if covered.len() == primes.len() && n >= 0 {
                wanted.insert((n, left.map(|offset| 1 << offset).sum::<u64>()));
            } else if covered.len() == primes.len() {
                wanted.insert((-n - 10, left.map(|offset| 1 << (10 - offset)).sum()));
            }
        }
        assert!(wanted.len() > 3);
        assert_eq!(found, Vec::from_iter(wanted), "{primes:?}");
    }
}

#[test]
fn squares_are_seen_at_both_ends_of_a_window_at_any_height() {
    for index in [5, 100, 12_004] {
        let square = u128::from(cover::PRIMES[index].prime.pow(2));
        for multiple in [1000 * square, (1 << 90) / square * square, (VERIFY_LIMIT / square - 1) * square] {
            assert!(cover::has_squares(multiple, 20, 1, 5) && cover::has_squares(multiple - 19, 20, 1 << 19, 5));
        }
    }
    assert!(!cover::has_squares(168, 20, 0b101, 5));
}
