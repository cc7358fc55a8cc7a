//! Gaps made to order with the Chinese remainder theorem, so that tests reach cases that chance never would.

use num_modular::{ModularCoreOps, ModularUnaryOps};
use proptest::prelude::*;

use crate::primes::primes_between;
use crate::{Gap, SEARCH_LIMIT, gap_around};

#[derive(Clone, Debug)]
pub(crate) struct Planted {
    pub(crate) gap: Gap,
    /// The labels of the members that are no multiples of 4 or 9, descending.
    pub(crate) labels: Vec<u64>,
}

impl Planted {
    /// The member that has the label at `index`.
    pub(crate) fn member(&self, index: usize) -> u128 {
        self.gap.start.next_multiple_of(u128::from(self.labels[index]).pow(2))
    }

    /// How far apart the two largest labels lie.
    pub(crate) fn distance(&self) -> u128 {
        self.member(0).abs_diff(self.member(1))
    }
}

/// The least start from `height` up, with the residue `class` modulo 36, whose members have the squares of `primes`.
fn solve(class: u128, length: u32, primes: &[u64], height: u128) -> Option<u128> {
    let (mut start, mut modulus) = (class, 36u128);
    for (offset, &prime) in uncovered(class, length).zip(primes) {
        let square = u128::from(prime).pow(2);
        let steps = (start + offset).negm(&square).mulm(modulus.invm(&square)?, &square);
        (start, modulus) = (start.checked_add(steps.checked_mul(modulus)?)?, modulus.checked_mul(square)?);
    }
    let start = start + height.saturating_sub(start).next_multiple_of(modulus);
    // Great heights are slow, so they must be asked for.
    (start < (2 * height).clamp(1 << 70, SEARCH_LIMIT - 100)).then_some(start)
}

fn uncovered(class: u128, length: u32) -> impl Iterator<Item = u128> {
    (0..length.into()).filter(move |offset| !(class + offset).is_multiple_of(4) && !(class + offset).is_multiple_of(9))
}

/// Gaps with as few labels as their length allows, all the smallest primes there are but for the next from each of
/// `large`. That puts them on the edge of every bound.
pub(crate) fn planted(
    large: impl Strategy<Value = Vec<u64>>,
    height: impl Strategy<Value = u128>,
) -> impl Strategy<Value = Planted> {
    let length = prop_oneof![4 => 10..=11u32, 1 => 12..=14u32];
    let with_primes = (length, any::<prop::sample::Index>(), large).prop_flat_map(|(length, index, large)| {
        let count = |class: u128| uncovered(class, length).count();
        let fewest = (0..36).map(count).min().unwrap();
        let classes: Vec<u128> = (0..36).filter(|&class| count(class) == fewest).collect();
        let mut primes: Vec<u64> = primes_between(5, 100).take(fewest - large.len()).collect();
        for least in large {
            let unused = primes_between(least, 3 * least).find(|prime| !primes.contains(prime));
            primes.push(unused.unwrap());
        }
        (Just((*index.get(&classes), length)), Just(primes).prop_shuffle())
    });
    (with_primes, height).prop_filter_map(
        "past the limit, or changed by chance",
        |(((class, length), mut labels), height)| {
            let gap = Gap { start: solve(class, length, &labels, height)?, length };
            let is_label = |(offset, &prime): (u128, &u64)| {
                primes_between(5, prime - 1)
                    .all(|smaller| !(gap.start + offset).is_multiple_of(u128::from(smaller).pow(2)))
            };
            let is_as_planted =
                uncovered(class, length).zip(&labels).all(is_label) && gap_around(gap.start) == Some(gap);
            labels.sort_unstable_by(|a, b| b.cmp(a));
            is_as_planted.then_some(Planted { gap, labels })
        },
    )
}
