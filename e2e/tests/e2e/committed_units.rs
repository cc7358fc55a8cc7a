//! The units in `data/`, on which the project's claim about Qgap(19) rests.

use std::time::Duration;

use serde_json::Value;
use sqfgap_core::{Gap, SearchRange, count_non_squarefree, density, published, verify};

struct Unit {
    range: SearchRange,
    non_squarefree: u128,
    checksum: String,
    gaps: Vec<Gap>,
}

fn units() -> Vec<Unit> {
    let position = |value: &Value| value.as_str().unwrap().parse().unwrap();
    let length = |value: &Value| value.as_u64().unwrap() as u32;
    let gap = |gap: &Value| Gap { start: position(&gap["start"]), length: length(&gap["length"]) };
    let unit = |unit: Value| Unit {
        range: SearchRange::new(position(&unit["from"]), position(&unit["to"]), length(&unit["min_length"])).unwrap(),
        non_squarefree: position(&unit["non_squarefree"]),
        checksum: unit["checksum"].as_str().unwrap().to_owned(),
        gaps: unit["gaps"].as_array().unwrap().iter().map(gap).collect(),
    };
    include_str!("../../../data/units.jsonl").lines().map(|line| unit(serde_json::from_str(line).unwrap())).collect()
}

#[test]
fn they_leave_no_hole_below_the_first_gap_of_19() {
    let mut reached = 1;
    for unit in units() {
        assert_eq!(unit.range.from(), reached);
        assert!(unit.range.min_length() <= 19);
        reached = unit.range.to();
    }
    for settled in published::later_first_gaps() {
        assert_eq!(
            units().into_iter().flat_map(|unit| unit.gaps).find(|gap| gap.length == settled.length),
            Some(settled)
        );
    }
}

#[test]
fn their_gaps_counts_and_checksums_are_right() {
    for Unit { range, non_squarefree, checksum, gaps } in units() {
        assert_eq!(non_squarefree, count_non_squarefree(range.from(), range.to()).unwrap());
        assert_eq!(checksum, sqfgap_protocol::checksum(&range, non_squarefree, &gaps));
        assert!(gaps.is_sorted_by(|lower, higher| lower.start < higher.start));
        for gap in gaps {
            assert!(range.holds(gap) && verify::check_gap(gap, Duration::from_secs(60)).is_ok(), "{gap:?}");
        }
    }
}

#[test]
fn their_counts_add_up_to_the_published_totals() {
    let (mut total, mut compared) = (0, 0);
    for unit in units() {
        total += unit.non_squarefree;
        let end = unit.range.to();
        for (_, squarefree) in published::squarefree_counts().into_iter().filter(|&(power, _)| power == end) {
            // The table includes the power of ten itself, which is not square-free.
            assert_eq!(total + 1 + squarefree, end);
            compared += 1;
        }
    }
    assert!(compared > 0);
}

#[test]
fn they_agree_with_appendix_d_and_with_every_bound() {
    let [.., appendix_d] = published::gap_lists();
    let wongs = published::wong_bounds().into_iter().map(|bound| bound.gap);
    let bounds: Vec<Gap> = wongs.chain(published::best_bounds().into_iter().map(|bound| bound.gap)).collect();
    for unit in units() {
        let ours: Vec<&Gap> = unit.gaps.iter().filter(|&&gap| appendix_d.range.holds(gap)).collect();
        assert_eq!(ours, appendix_d.gaps.iter().filter(|&&gap| unit.range.holds(gap)).collect::<Vec<_>>());
        for bound in bounds.iter().filter(|&&bound| unit.range.holds(bound)) {
            assert!(unit.gaps.contains(bound), "{bound:?}");
        }
    }
}

#[test]
fn no_unit_falls_short_of_the_density_model_and_together_they_fit_it() {
    for length in [17, 18] {
        let (mut all_found, mut all_expected) = (0.0, 0.0);
        for Unit { range, gaps, .. } in units() {
            let range = SearchRange::new(range.from(), range.to(), length.max(range.min_length())).unwrap();
            let found = gaps.into_iter().filter(|&gap| range.holds(gap)).count() as f64;
            let expected = density::expected_gaps(&range);
            assert!(found > expected - 3.0 * expected.sqrt(), "{range:?}: {found} against {expected}");
            (all_found, all_expected) = (all_found + found, all_expected + expected);
        }
        assert!((all_found - all_expected).abs() < 3.0 * all_expected.sqrt(), "{all_found} against {all_expected}");
    }
}
