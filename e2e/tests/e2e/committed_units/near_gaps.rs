//! Twelve gaps are too few to show that a part of the search went blind. Its near gaps are some ten thousand times as many.

use std::collections::BTreeMap;

use super::{assert_fits, searches};

/// A window at length 20 has so many holes, and begins in one of so many classes modulo 36.
const HOLES: usize = 12;
const CLASSES: usize = 10;
/// Anchors of this many bits and more are rare, and are taken together.
const MOST_BITS: u32 = 18;
/// Larger anchors add less than one near gap.
const ANCHOR_LIMIT: usize = 1 << 22;

/// For one class, the near gaps to expect in so many integers, by the bits of their anchor.
fn expected_by_bits(width: f64) -> BTreeMap<u32, f64> {
    let mut expected = BTreeMap::new();
    // Entry k is the chance that the primes so far have labelled exactly k holes.
    let mut labelled = [0.0; HOLES + 1];
    labelled[0] = 1.0;
    for prime in primal::Primes::all().skip(2).take_while(|&prime| prime < ANCHOR_LIMIT) {
        for holes in (0..HOLES).rev() {
            let one_more = labelled[holes] * (HOLES - holes) as f64 / (prime as f64).powi(2);
            labelled[holes] -= one_more;
            labelled[holes + 1] += one_more;
            if holes + 2 == HOLES && one_more > 0.0 {
                *expected.entry((prime.ilog2() + 1).min(MOST_BITS)).or_default() += width / 36.0 * one_more;
            }
        }
    }
    expected
}

#[test]
fn they_fit_the_density_model_by_class_and_by_size_of_anchor() {
    let (mut by_class, mut by_bits) = (BTreeMap::<u32, f64>::new(), BTreeMap::<u32, f64>::new());
    for row in include_str!("../../../../data/near-gaps.csv").lines().skip(1) {
        let [class, bits, count] = row.split(',').map(|field| field.parse().unwrap()).collect::<Vec<u32>>()[..] else {
            panic!("{row}");
        };
        *by_class.entry(class).or_default() += f64::from(count);
        *by_bits.entry(bits.min(MOST_BITS)).or_default() += f64::from(count);
    }
    let [.., search] = searches();
    let expected = expected_by_bits(search.range.width() as f64);
    let of_a_class: f64 = expected.values().sum();
    assert!(by_class.len() == CLASSES && by_bits.keys().eq(expected.keys()));
    assert_fits(by_class.values().sum(), CLASSES as f64 * of_a_class, "in all");
    for (class, found) in by_class {
        assert_fits(found, of_a_class, &format!("class {class}"));
    }
    for (bits, found) in by_bits {
        assert_fits(found, CLASSES as f64 * expected[&bits], &format!("anchors of {bits} bits"));
    }
}
