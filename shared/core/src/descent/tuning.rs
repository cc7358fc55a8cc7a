//! Every choice that trades one cost of the descent against another. None of them changes what is found.
//!
//! Only integer arithmetic and exactly rounded float operations are used, so that every computer cuts the same tasks.

use super::fraction::SQUARES;
use super::large::LARGEST_WHEEL_PRIME;
use super::partners::MAX_ANCHOR_PRIME;
use crate::SearchRange;
use crate::primes::{PRIME_TABLE_LIMIT, cube_root};

pub(super) const ENOUGH_SINGLES: usize = 256;
pub(super) const RARE_SINGLES: u16 = 400;
fn env(name: &str, default: f64) -> f64 {
    std::env::var(name).map_or(default, |v| v.parse().unwrap())
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Thresholds {
    pub(super) stretch_width: u64,
    pub(super) largest_anchor: u64,
    pub(super) largest_listed: u64,
    pub(super) segment_width: u64,
    pub(super) leaf_terms: u64,

    pub(super) cut_scale: f64,
    pub(super) least_cut: u64,
    pub(super) margin: f64,
    pub(super) lanes_per_frame: u64,
}

impl Thresholds {
    pub(super) fn new(range: SearchRange, labels: u32) -> Self {
        let widest = 1 << [42, 48, 55, 60, 62][labels as usize - 6];
        let stretch_width = range.width().div_ceil(range.width().div_ceil(widest)) as u64;
        let largest_anchor =
            ((env("Q", 4.0) * cube_root(stretch_width.into()) as f64) as u64).clamp(1000, MAX_ANCHOR_PRIME);
        let largest_listed = (env("R", 16.0) as u64 * largest_anchor)
            .max(2 * cube_root(range.to()))
            .clamp(LARGEST_WHEEL_PRIME, PRIME_TABLE_LIMIT);
        let positions = (env("SEG", 2.0) * largest_listed as f64 / 16.0).clamp(1e5, 8e6);
        let segment_width = (positions / (0.9 * square_tail(largest_anchor))) as u64;
        Self {
            stretch_width,
            largest_anchor,
            largest_listed,
            segment_width,
            leaf_terms: env("X", 300.0) as u64,
            cut_scale: env("P", 3.0),
            least_cut: env("PM", 120.0) as u64,
            lanes_per_frame: env("F", 16.0) as u64,
            margin: env("M", 2.5),
        }
    }

    pub(super) fn cut(&self, rank: usize, anchors: u64) -> usize {
        let prime = ((self.cut_scale * cube_root(anchors.into()) as f64) as u64).max(self.least_cut).min(1 << 16);
        let cut = SQUARES.partition_point(|square| square.value <= prime * prime);
        if rank as f64 > self.margin * cut as f64 || rank > SQUARES.len() { cut } else { rank }
    }
}

/// About the sum of 1/q² over the primes above `prime`.
pub(super) fn square_tail(prime: u64) -> f64 {
    1.0 / (prime as f64 * (0.7 * f64::from(prime.ilog2()) + 1.3))
}

pub(super) fn anchor_nanoseconds(rank: usize, anchors: u64) -> f64 {
    1000.0 + 0.7 * rank as f64 + 3.0 * (cube_root(anchors.into()) as f64).powi(2)
}

pub(crate) fn estimated_seconds(range: SearchRange) -> f64 {
    0.01 + 3e-10 * (cube_root(range.width()) as f64).powi(2) + 1e-8 * cube_root(range.to()) as f64
}
