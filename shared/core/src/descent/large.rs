//! Windows with two labels above the largest anchor prime.
//!
//! Multiples of such squares are so sparse that all of them can be listed, segment by segment, and the few that lie
//! close together looked at. They are listed by prime as far as the table goes, and by cofactor beyond.

use std::sync::LazyLock;

use super::fraction::round_to_integer;
use super::repeats::Repeats;
use super::tuning::listed_density;
use super::window::ANCHOR;
use super::{LISTING, Task};
use crate::primes::prime_list;
use crate::simd::Backend;

/// Primes or cofactors taken side by side.
const BLOCK: usize = 256;
/// Cells are wide enough that few positions lie near an edge, and narrow enough that few share one by chance.
pub(super) const CELL_BITS: u32 = 15;
/// From here up, a float gives an integer below 2^84 over the square to within a quarter.
const FLOAT_QUOTIENT_SQUARE: u64 = 1 << 35;

/// The relative error allowed for in a square root, which is below 2^42 and a few roundings from exact.
const ROOT_MARGIN: f64 = 1.0 / (1u64 << 48) as f64;

/// The largest prime of the wheel. All up to it must be listed by prime.
pub(super) const LARGEST_WHEEL_PRIME: u64 = 13;
const WHEEL: u64 = 2 * 3 * 5 * 7 * 11 * 13;
const SPOKE_COUNT: u64 = 2 * 4 * 6 * 10 * 12;

/// The residues that a larger prime can have modulo the wheel, and for each residue how many of those lie below it.
static SPOKES: LazyLock<(Vec<u16>, Vec<u16>)> = LazyLock::new(|| {
    let spokes: Vec<u16> = (0..WHEEL as u16).filter(|n| [2, 3, 5, 7, 11, 13].iter().all(|p| n % p != 0)).collect();
    let below = (0..=WHEEL as u16).map(|n| spokes.partition_point(|&spoke| spoke < n) as u16).collect();
    (spokes, below)
});

/// The positions `start..end`.
#[derive(Clone, Copy)]
struct Segment {
    start: u64,
    end: u64,
    /// The integer at `start`.
    first: u128,
}

impl<B: Backend> Task<'_, B> {
    pub(super) fn search_segment(&mut self, index: u64, repeats: &mut Repeats) -> Option<()> {
        let reach = u64::from(self.windows.reach);
        let start = index * self.thresholds.segment_width;
        // The lower of a pair lies in the segment, so the higher may lie past it.
        let end = (start + self.thresholds.segment_width).min(self.stretch.frames + u64::from(ANCHOR)) + reach;
        if start >= end {
            return Some(());
        }
        let segment = Segment { start, end, first: self.stretch.base + u128::from(start) };
        repeats.reset((listed_density(self.thresholds.largest_anchor) * (end - start) as f64) as usize, CELL_BITS);
        self.simd.enter(
            #[inline(always)]
            || {
                self.list_by_prime(segment, repeats)?;
                self.list_by_cofactor(segment, repeats)?;
                for bucket in 0..repeats.bucket_count() {
                    let pairs = repeats.sift(self.simd, bucket);
                    if let Some(trace) = &mut self.trace {
                        // Stand-ins lie within reach of a cell's start.
                        trace.add_pairs(pairs, |low, high| low < high && low % (1 << CELL_BITS) > reach);
                    }
                    for &(low, high) in pairs {
                        // One of the two may be a stand-in.
                        if (1..=reach).contains(&(high - low)) {
                            self.record_gap(low)?;
                            self.record_gap(high)?;
                        }
                    }
                    self.spend(1 << 15)?;
                }
                Some(())
            },
        )
    }

    /// Lists the multiples of the squares of the primes in the table, but for those of 4.
    #[inline(always)]
    fn list_by_prime(&mut self, segment: Segment, repeats: &mut Repeats) -> Option<()> {
        let (above, last) = (self.thresholds.largest_anchor, self.thresholds.largest_listed);
        let table = prime_list(last);
        let rank_above = |limit: u64| table.partition_point(|&prime| u64::from(prime) <= limit);
        let (mut squares, mut next, mut holes) = ([0; BLOCK], [0; BLOCK], [0; BLOCK]);
        let (first_float, first_low) = (segment.first as f64, segment.first as u64);

        let mut fault = self.fault;

        for primes in table[rank_above(above)..rank_above(last)].chunks(BLOCK) {
            let (squares, next) = (&mut squares[..primes.len()], &mut next[..primes.len()]);
            for ((square, next), &prime) in squares.iter_mut().zip(&mut *next).zip(primes) {
                *square = u64::from(prime) * u64::from(prime);
                let nearest = round_to_integer(first_float / (f64::from(prime as i32) * f64::from(prime as i32)));
                let distance = (nearest as u64).wrapping_mul(*square).wrapping_sub(first_low);
                *next = segment.start.wrapping_add(distance).wrapping_add(*square & (distance as i64 >> 63) as u64);
            }
            for (&square, next) in squares.iter().zip(&mut *next).take_while(|pair| *pair.0 < FLOAT_QUOTIENT_SQUARE) {
                *next = segment.start + (segment.first.next_multiple_of(square.into()) - segment.first) as u64;
            }
            for _ in 0..(segment.end - segment.start).div_ceil(squares[0]) {
                for ((hole, next), &square) in holes.iter_mut().zip(&mut *next).zip(&*squares) {
                    *hole = if next.is_multiple_of(4) || fault.drops(LISTING) { u64::MAX } else { *next };
                    *next = (*next + square).min(segment.end);
                }
                let mut kept = [0; BLOCK];
                let count = self.simd.keep_below(&holes[..primes.len()], segment.end, &mut kept);
                self.list(&kept[..count], repeats)?;
            }
        }
        Some(())
    }

    /// Lists k·m² for every m past the table that might be prime, and every k but multiples of 4 and 9.
    #[inline(always)]
    fn list_by_cofactor(&mut self, segment: Segment, repeats: &mut Repeats) -> Option<()> {
        let (spokes, spokes_below) = &*SPOKES;
        let spoke_index = |m: u64| m / WHEEL * SPOKE_COUNT + u64::from(spokes_below[(m % WHEEL) as usize]);
        let (width, least_root) = (segment.end - segment.start, self.thresholds.largest_listed + 1);
        let last = segment.first + u128::from(width) - 1;
        let cofactors = (last / u128::from(least_root).pow(2)) as u64;
        // Widened by far more than the floats' error, and far less than 1.
        let lowest = (segment.first as f64).sqrt() * (1.0 - ROOT_MARGIN);
        let highest = (last as f64).sqrt() * (1.0 + ROOT_MARGIN);
        let (mut listed, mut count) = ([0; BLOCK], 0);

        for first_cofactor in (1..=cofactors).step_by(BLOCK) {
            // Each k has the roots from `starts` up to `ends`. Far up, most have none.
            let (mut starts, mut ends, mut with_roots, mut chosen) = ([0; BLOCK], [0; BLOCK], [0; BLOCK], [0; BLOCK]);
            for index in 0..BLOCK {
                let scale = 1.0 / (first_cofactor as f64 + f64::from(index as i32)).sqrt();
                starts[index] = round_to_integer(lowest * scale + 0.5) as u64;
                ends[index] = round_to_integer(highest * scale + 0.5) as u64;
                with_roots[index] = if starts[index] < ends[index] { index as u64 } else { u64::MAX };
            }
            let chosen_count = self.simd.keep_below(&with_roots, cofactors + 1 - first_cofactor, &mut chosen);
            for index in chosen[..chosen_count].iter().map(|&index| index as usize % BLOCK) {
                let cofactor = first_cofactor + index as u64;
                if cofactor.is_multiple_of(4) || cofactor.is_multiple_of(9) {
                    continue;
                }
                for spoke in spoke_index(starts[index].max(least_root))..spoke_index(ends[index]) {
                    let root = spoke / SPOKE_COUNT * WHEEL + u64::from(spokes[(spoke % SPOKE_COUNT) as usize]);
                    // The true distance is far below 2^63 in size, so its low 64 bits tell it.
                    let distance = cofactor.wrapping_mul(root).wrapping_mul(root).wrapping_sub(segment.first as u64);
                    listed[count] = segment.start.wrapping_add(distance);
                    count += usize::from(distance < width && !self.fault.drops(LISTING));
                    if count == BLOCK {
                        self.list(&listed, repeats)?;
                        count = 0;
                    }
                }
            }
            self.spend(4 * BLOCK)?;
        }
        self.list(&listed[..count], repeats)
    }

    #[inline(always)]
    fn list(&mut self, positions: &[u64], repeats: &mut Repeats) -> Option<()> {
        repeats.extend(self.simd, positions);
        // A position within reach of the next cell gets a stand-in there, just above any partner across the edge.
        let reach = u64::from(self.windows.reach);
        let is_near_edge = |position: u64| position % (1 << CELL_BITS) + reach >= 1 << CELL_BITS;
        if positions.iter().fold(false, |any, &position| any | is_near_edge(position)) {
            for position in positions.iter().filter(|&&position| is_near_edge(position)) {
                repeats.extend(self.simd, &[position + reach + 1]);
            }
        }
        self.spend(BLOCK + 16 * positions.len())
    }
}
