//! The exact square-free test, on which every reported gap rests.
//!
//! Once the primes up to the cube root of what is left are divided out, at most two prime factors remain, and they
//! repeat only if they make a perfect square. No step is probabilistic.

use crate::Gap;
use crate::primes::{PRIME_TABLE_LIMIT, cube_root, primes_between};

/// Most integers that are not square-free show it below this, and need no larger table.
const FIRST_PASS_LIMIT: u64 = 1 << 14;

/// Whether no square above 1 divides `n`.
///
/// The time grows with the cube root of `n`: about a millisecond near 10^19, and a tenth of a second near
/// [`SEARCH_LIMIT`](crate::SEARCH_LIMIT).
pub fn is_squarefree(n: u128) -> bool {
    if n == 0 {
        return false;
    }
    let Some(rest) = divide_out(n, primes_between(2, FIRST_PASS_LIMIT)) else { return false };
    let from_table = primes_between(FIRST_PASS_LIMIT, cube_root(rest).min(PRIME_TABLE_LIMIT));
    let Some(rest) = divide_out(rest, from_table) else { return false };
    let Some(rest) = divide_out(rest, (PRIME_TABLE_LIMIT + 1..).step_by(2)) else { return false };
    !is_square_above_one(rest)
}

pub(crate) fn is_square_above_one(n: u128) -> bool {
    n > 1 && n.isqrt().pow(2) == n
}

/// Divides `rest` by each divisor up to the cube root of what is left. `None` if one divides it twice.
fn divide_out(mut rest: u128, divisors: impl Iterator<Item = u64>) -> Option<u128> {
    let mut last = cube_root(rest);
    for divisor in divisors {
        if divisor > last {
            break;
        }
        if rest.is_multiple_of(divisor.into()) {
            rest /= u128::from(divisor);
            if rest.is_multiple_of(divisor.into()) {
                return None;
            }
            last = cube_root(rest);
        }
    }
    Some(rest)
}

/// The whole gap that holds `n`, or `None` if `n` is square-free or 0. It costs a few calls of [`is_squarefree`].
pub fn gap_around(n: u128) -> Option<Gap> {
    if n == 0 || is_squarefree(n) {
        return None;
    }
    let below = (1..n).rev().take_while(|&member| !is_squarefree(member)).count();
    let above = (n..u128::MAX).take_while(|&member| !is_squarefree(member + 1)).count();
    Some(Gap { start: n - below as u128, length: (below + 1 + above) as u32 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_integers_agree_with_the_definition() {
        for n in 1..20_000u128 {
            assert_eq!(is_squarefree(n), (2..=n.isqrt()).all(|d| n % (d * d) != 0), "{n}");
        }
        assert!(!is_squarefree(0));
    }

    #[test]
    fn large_repeated_primes_are_seen_on_both_sides_of_the_cube_root() {
        let (small, middle, large) = (16_411u128, 2_642_257u128, 4_294_967_311);
        for n in [large * large, 6 * large * large, middle.pow(3), small * small * large, small * middle * middle] {
            assert!(!is_squarefree(n), "{n}");
        }
        assert!(is_squarefree(small * middle * large));
    }

    #[test]
    fn every_member_leads_to_the_whole_gap() {
        for n in 242..246 {
            assert_eq!(gap_around(n), Some(Gap { start: 242, length: 4 }));
        }
        assert_eq!([0, 1, 241, 246].map(gap_around), [None; 4]);
    }
}
