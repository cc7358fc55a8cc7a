//! The prices by which the plan is cut, in processor cycles, and the limits of its choices.
//!
//! None of them changes which gaps are found. All of them decide which task owes a gap and what it digests, though, so
//! other values would make another plan. They were fitted on an Intel Skylake with AVX-512. Everything that is worked
//! out from them uses only integers and exactly rounded float operations, so every computer cuts the same tasks.

use std::ops::RangeInclusive;

use super::inverses::PRIME_LIMIT;
use super::squares::LARGEST_TREE_PRIME;

/// A dense leaf: for itself and for each prime that it counts.
pub(super) const DENSE_LEAF: [f64; 2] = [600.0, 20.0];
/// One of its placements: for itself, and for each prime and digit.
pub(super) const DENSE_PLACEMENT: [f64; 2] = [0.3, 0.035];
/// One of its candidates: for itself and for each prime.
pub(super) const DENSE_CANDIDATE: [f64; 2] = [0.08, 0.024];
/// A placement of a sparse leaf.
pub(super) const SPARSE_PLACEMENT: f64 = 0.055;
/// One of its candidates: for itself and for each prime.
pub(super) const SPARSE_CANDIDATE: [f64; 2] = [20.0, 0.14];
/// A node with children: for itself, for each prime, and for each prime and placement.
pub(super) const NODE: [f64; 3] = [1000.0, 25.0, 0.2];
/// The first look at a suspect.
pub(super) const SUSPECT: f64 = 70.0;
/// Working out a suspect's hits: for itself and for each prime.
pub(super) const EXAMINATION: [f64; 2] = [150.0, 2.0];
/// An anchor's root: for itself and for each prime.
pub(super) const ROOT: [f64; 2] = [4000.0, 20.0];
/// A trial division.
pub(super) const DIVISION: f64 = 2.2;

/// A segment of an anchor's multiples, before any pair.
pub(super) const SEGMENT: f64 = 3000.0;
/// A pair of primes: where the range's mirror image may be taken along, and where not.
pub(super) const PAIR: [f64; 2] = [2.5, 4.5];
/// A pair that has hits, and each hit.
pub(super) const MEETING: [f64; 2] = [80.0, 14.0];
/// A pair of cofactors.
pub(super) const COFACTOR_PAIR: f64 = 10.0;
/// A listed multiple of a large square, and a prime or cofactor that a segment looks at.
pub(super) const LISTED: [f64; 2] = [30.0, 4.0];

/// The cycles of these prices that the reference core gets through in a second.
pub(super) const REFERENCE_CYCLES: f64 = 3.3e9;

/// The most hits in a segment. They take 9 bytes each.
pub(super) const SEGMENT_HITS: f64 = 2e6;
/// A search is cut into about this many tasks, so that 64 threads end together, within the limits of a task's cost.
pub(super) const TASKS: f64 = 1000.0;
/// The items that a task should have in its sample.
pub(super) const SAMPLE_SIZE: f64 = 500.0;

/// What the model may choose from. Tests narrow it, to force choices that it would seldom make.
#[derive(Clone, Debug)]
pub(super) struct Choices {
    /// Q: windows whose second largest label is above it are found from their two largest.
    pub(super) largest_anchor: RangeInclusive<u64>,
    pub(super) largest_uncut: u64,
    /// The ranks at which an anchor's smaller primes may be cut.
    pub(super) cuts: RangeInclusive<usize>,
    pub(super) colours: RangeInclusive<usize>,
    /// Whether to use the cofactors. `None` is for whichever is cheaper.
    pub(super) by_cofactors: Option<bool>,
    pub(super) task_cycles: RangeInclusive<f64>,
    /// Factors on the prices of a sparse leaf, a dense leaf and a node with children.
    pub(super) weights: [f64; 3],
}

impl Default for Choices {
    fn default() -> Self {
        Self {
            largest_anchor: 1000..=PRIME_LIMIT - 1,
            largest_uncut: LARGEST_TREE_PRIME,
            cuts: 16..=usize::MAX,
            colours: 1..=3,
            by_cofactors: None,
            task_cycles: 3e7..=6e8,
            weights: [1.0; 3],
        }
    }
}

/// The natural logarithm of `x` from 1 up, to 10^-4. The platform's own may differ in its last bit.
pub(super) fn log(x: f64) -> f64 {
    let exponent = (x.to_bits() >> 52) - 1023;
    let mantissa = f64::from_bits(x.to_bits() - (exponent << 52));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    exponent as f64 * std::f64::consts::LN_2 + 2.0 * ratio * (1.0 + square * (1.0 / 3.0 + square * 0.215))
}

/// About the number of primes up to `x`.
pub(super) fn primes_to(x: f64) -> f64 {
    x / (log(x.max(10.0)) - 1.08)
}

/// About the sum of 1/p² over the primes above `x`.
pub(super) fn square_tail(x: f64) -> f64 {
    1.0 / (x * (log(x) + 0.9))
}
