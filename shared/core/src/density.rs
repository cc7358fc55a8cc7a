//! How many gaps to expect.
//!
//! The chance that `L` consecutive integers are all non-square-free is an average over their residue modulo 900,
//! which settles the multiples of 4, 9 and 25. Each larger prime `p` then covers one of the `k` members still left
//! with chance `k / p²`. Every term is positive, so nothing is lost to cancellation.

use std::sync::LazyLock;

use crate::SearchRange;

/// The greatest length that the model knows: in a longer window 7² could cover two members. Past it densities are
/// given as 0, for they lie below 10⁻⁵⁰.
pub const MAX_LENGTH: u32 = 47;

/// A gap of exactly `L` is told from longer ones by windows of up to `L + 2`.
const WINDOWS: usize = MAX_LENGTH as usize + 3;

/// Primes above this are taken together.
const PRIME_LIMIT: usize = 100_000;

/// The fewest gaps that a unit should be expected to hold, so that a result without them stands out.
const GAPS_WANTED_PER_UNIT: f64 = 24.0;

/// Entry `L` is the chance that `L` consecutive integers are all non-square-free.
static WINDOW_CHANCE: LazyLock<[f64; WINDOWS]> = LazyLock::new(|| {
    let covered = cover_chances();
    let mut chance = [0.0; WINDOWS];
    for residue in 0..900 {
        let mut left = 0;
        for (length, chance) in chance.iter_mut().enumerate() {
            *chance += covered[left] / 900.0;
            left += usize::from([4, 9, 25].iter().all(|square| (residue + length) % square != 0));
        }
    }
    chance
});

/// Entry `k` is the chance that the squares of the primes from 7 up cover `k` given members of a window.
fn cover_chances() -> [f64; WINDOWS] {
    let log = (PRIME_LIMIT as f64).ln();
    let beyond_limit = (1.0 - 1.0 / log) / (PRIME_LIMIT as f64 * log);
    let mut covered: [f64; WINDOWS] = std::array::from_fn(|members| beyond_limit.powi(members as i32));
    for prime in primal::Primes::all().skip(3).take_while(|&prime| prime < PRIME_LIMIT) {
        for members in (1..WINDOWS).rev() {
            let hit = members as f64 / (prime as f64).powi(2);
            covered[members] = hit * covered[members - 1] + (1.0 - hit) * covered[members];
        }
    }
    covered
}

/// Gaps of `length` or more, per integer.
pub fn at_least(length: u32) -> f64 {
    if length > MAX_LENGTH {
        return 0.0;
    }
    let length = length.max(1) as usize;
    WINDOW_CHANCE[length] - WINDOW_CHANCE[length + 1]
}

/// Gaps of exactly `length`, per integer.
pub fn exactly(length: u32) -> f64 {
    if !(1..=MAX_LENGTH).contains(&length) {
        return 0.0;
    }
    at_least(length) - (WINDOW_CHANCE[length as usize + 1] - WINDOW_CHANCE[length as usize + 2])
}

/// The number of gaps that a search of `range` is expected to find.
pub fn expected_gaps(range: &SearchRange) -> f64 {
    range.width() as f64 * at_least(range.min_length())
}

/// The greatest minimum length at which a unit this wide still yields some dozens of gaps; 1 if there is none.
pub fn default_min_length(unit_size: u128) -> u32 {
    (1..=MAX_LENGTH).rev().find(|&length| unit_size as f64 * at_least(length) >= GAPS_WANTED_PER_UNIT).unwrap_or(1)
}

/// The chance that `width` consecutive integers hold the start of a gap of exactly `length`.
pub fn chance_within(length: u32, width: u128) -> f64 {
    -(-exactly(length) * width as f64).exp_m1()
}

/// Where the first gap of some length is expected, if such gaps fall at random.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean.
    pub expected: f64,
    /// The first gap lies below this with a chance of 5%.
    pub low: f64,
    /// The first gap lies above this with a chance of 5%.
    pub high: f64,
}

/// The model's Qgap(`length`), with a 90% interval. `None` for 0 and past [`MAX_LENGTH`].
pub fn first_occurrence(length: u32) -> Option<Estimate> {
    let expected = 1.0 / exactly(length);
    let quantile = |chance: f64| -expected * (1.0 - chance).ln();
    expected.is_finite().then(|| Estimate { expected, low: quantile(0.05), high: quantile(0.95) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::published;

    fn assert_close(value: f64, wanted: f64, tolerance: f64) {
        assert!((value / wanted - 1.0).abs() < tolerance, "{value:e} is not {wanted:e}");
    }

    #[test]
    fn gaps_hold_all_non_squarefree_integers() {
        let members: f64 = (1..=MAX_LENGTH).map(|length| f64::from(length) * exactly(length)).sum();
        assert_close(members, 1.0 - 6.0 / std::f64::consts::PI.powi(2), 1e-7);
    }

    #[test]
    fn predicts_the_published_lists() {
        for list in published::gap_lists() {
            let expected = expected_gaps(&list.range);
            assert!((list.gaps.len() as f64 - expected).abs() < 2.0 * expected.sqrt(), "{expected}");
        }
    }

    #[test]
    fn gives_the_reference_values() {
        for (length, density, first) in [(10, 4.16e-9, 2.9e8), (16, 3.68e-16, 4.6e15), (20, 6.99e-21, 1.5e21)] {
            assert_close(at_least(length), density, 0.003);
            assert_close(first_occurrence(length).unwrap().expected, first, 0.02);
        }
        assert_close(chance_within(19, first_occurrence(19).unwrap().high as u128), 0.95, 1e-9);
    }

    #[test]
    fn has_an_answer_for_every_length() {
        assert!((1..=MAX_LENGTH).all(|length| exactly(length) > 0.0 && at_least(length + 1) < at_least(length)));
        assert!(at_least(MAX_LENGTH) < 1e-50);
        assert_eq!((at_least(0), at_least(u32::MAX), exactly(u32::MAX)), (at_least(1), 0.0, 0.0));
        assert_eq!((first_occurrence(0), first_occurrence(MAX_LENGTH + 1)), (None, None));
    }

    #[test]
    fn default_length_grows_with_the_unit() {
        assert_eq!([1, 10u128.pow(10), 10u128.pow(15), 10u128.pow(18)].map(default_min_length), [1, 10, 14, 17]);
    }
}
