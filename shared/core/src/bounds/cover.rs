//! Looks for squares in the members for which none was prescribed.
//!
//! A gap is sought under the set of its smallest primes, so only larger primes are tried here. Of several members
//! left, one nearly always has a prime just above the set, so most candidates are dropped after a few dozen primes.

use std::sync::LazyLock;

/// Members left without a prescribed square. One fewer needs ten times the sets, one more a hundred times the trials.
pub(super) const MEMBERS_TRIED: usize = 3;

/// How many primes above the set are tried, by the number of members still uncovered. These limits would lose 7
/// of the 2,407 gaps of the paper's Appendix C.
const PRIMES_TRIED: [usize; MEMBERS_TRIED + 1] = [0, 12_000, 500, 40];

const PRIME_COUNT: usize = 12_200;

/// A start is cut into three limbs of this many bits.
const LIMB_BITS: usize = 43;

/// Each limb's product with a fraction that was rounded down is short by less than the limb, in units of 2⁻⁶⁴.
const ROUNDING: u64 = 3 << LIMB_BITS;

pub(super) struct Prime {
    pub(super) prime: u64,
    /// The sum of 1/p² over this prime and the larger ones.
    pub(super) share_from_here: f64,
    /// 1/p², rounded up, in units of 2⁻⁶⁴.
    reciprocal: u64,
    /// For each limb, the fractional part of its unit over p².
    limb_fractions: [u64; 3],
}

pub(super) static PRIMES: LazyLock<Vec<Prime>> = LazyLock::new(|| {
    let primes: Vec<u64> = primal::Primes::all().take(PRIME_COUNT).map(|prime| prime as u64).collect();
    let mut share_from_here = 0.0;
    let falling = primes.into_iter().rev().map(|prime| {
        let square = u128::from(prime * prime);
        share_from_here += 1.0 / square as f64;
        let limb_fractions = [0, 1, 2].map(|limb| ((((1 << (LIMB_BITS * limb)) % square) << 64) / square) as u64);
        Prime { prime, share_from_here, reciprocal: limb_fractions[0] + 1, limb_fractions }
    });
    let mut primes: Vec<_> = falling.collect();
    primes.reverse();
    primes
});

/// Whether primes from `first_index` on cover every offset in the mask `uncovered`.
pub(super) fn has_squares(start: u128, length: u32, mut uncovered: u64, first_index: usize) -> bool {
    let last = start + u128::from(length - 1);
    let limbs = [0, 1, 2].map(|limb| (last >> (LIMB_BITS * limb)) as u64 & ((1 << LIMB_BITS) - 1));
    // The window holds a multiple of p² only if the fractional part of last/p² is below length/p².
    let may_divide = |prime: &Prime| {
        let products = limbs.iter().zip(prime.limb_fractions).map(|(limb, fraction)| limb.wrapping_mul(fraction));
        products.fold(ROUNDING, u64::wrapping_add) <= ROUNDING + u64::from(length - 1) * prime.reciprocal
    };
    let mut index = first_index;
    while uncovered != 0 {
        let end = first_index + PRIMES_TRIED[uncovered.count_ones() as usize];
        let Some(skipped) = PRIMES[index..end].iter().position(may_divide) else { return false };
        index += skipped + 1;
        let from_last = last % u128::from(PRIMES[index - 1].prime.pow(2));
        if let Some(offset) = u128::from(length - 1).checked_sub(from_last) {
            uncovered &= !(1 << offset);
        }
    }
    true
}
