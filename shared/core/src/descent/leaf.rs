//! The test at a leaf: for every frame of a batch, count the primes that have a multiple of their square among its
//! open holes, and reject the frame if they are too few.
//!
//! Each lane follows one progression. A square s has a multiple among the open holes only if the highest of them lies
//! at most their spread past one; as a fraction of s, that distance moves by a fixed step from frame to frame.

use super::Task;
use super::batch::{Limbs, Progression, live_lanes};
use super::fraction::{LANE_ERROR, SIGN_BIAS, SQUARES};
use super::tree::Node;
use super::window::{each_bit, small_squares};
use crate::simd::{Backend, MAX_LANES, Splat};

/// Frames of one progression counted at once, each in a register.
const BLOCK: usize = 8;
/// Vectors with survivors that are gathered before they are looked at.
const SURVIVOR_VECTORS: usize = 64;

/// Frames of one progression after which the fractions are worked out afresh, to keep their error small.
const RUN: usize = 512;

#[derive(Clone, Copy)]
struct Prime<V> {
    /// Where the next block's first frame lies, as a fraction of the square.
    fraction: V,
    /// A fraction below this is a hit.
    limit: V,
}

#[derive(Clone, Copy)]
struct Steps {
    frame: Splat,
    block: Splat,
}

/// The lanes of one vector that had enough hits at one term.
#[derive(Clone, Copy, Default)]
struct Survivors {
    lanes: u32,
    index: u16,
    term: u16,
}

#[repr(align(64))]
struct Hits([[u16; MAX_LANES]; SURVIVOR_VECTORS + BLOCK]);

pub(super) struct Leaf<B: Backend> {
    limbs: Limbs,
    primes: Vec<Prime<B::Vector>>,
    steps: Vec<Steps>,
    survivors: [Survivors; SURVIVOR_VECTORS + BLOCK],
    hits: Hits,
    gathered: usize,
}

/// What a frame's 16-bit fraction can have lost to the steps, each of which is rounded down by under one unit.
fn step_error(terms: usize) -> u16 {
    (terms.min(BLOCK) - 1 + (terms - 1) / BLOCK) as u16
}

impl<B: Backend> Leaf<B> {
    pub(super) fn new() -> Self {
        Self {
            limbs: Limbs::new(),
            primes: Vec::new(),
            steps: Vec::new(),
            survivors: [Survivors::default(); _],
            hits: Hits([[0; MAX_LANES]; _]),
            gathered: 0,
        }
    }

    /// Tests the first `terms` frames of every progression.
    pub(super) fn test(&mut self, task: &mut Task<B>, node: Node, terms: u64) -> Option<()> {
        (0..terms)
            .step_by(RUN)
            .try_for_each(|term| self.test_run(task, node, term * node.stride, RUN.min((terms - term) as usize)))
    }

    /// Tests `terms` frames of every progression, from `skipped` past its first.
    fn test_run(&mut self, task: &mut Task<B>, node: Node, skipped: u64, terms: usize) -> Option<()> {
        let (simd, Node { batch, stride, remaining }) = (task.simd, node);
        simd.enter(
            #[inline(always)]
            || {
                // 5 nearly always hits, so it is taken to, and the count starts at 7.
                let ranks = 1..remaining.ranks.max(1);
                let too_few = simd.splat(Splat::new((remaining.labels as u16).wrapping_sub(2)));
                let residues = &task.stretch.residues[ranks.clone()];
                self.steps.clear();
                self.steps.extend(SQUARES[ranks].iter().map(|square| {
                    let step = square.fraction(stride);
                    let top_bits = |fraction: u64| Splat::new((fraction >> 48) as u16);
                    Steps { frame: top_bits(step), block: top_bits(step.wrapping_mul(BLOCK as u64)) }
                }));
                self.primes.resize(residues.len(), Prime { fraction: too_few, limit: too_few });
                self.limbs.fill(&batch.first, &batch.top, skipped, batch.len);
                // A fraction starts too high by what it can lose, so that it never drops below 0, and the limit
                // allows for all that it can then be too high by.
                let head_start = simd.splat(Splat::new(step_error(terms)));
                let tolerance = simd.splat(Splat::new(SIGN_BIAS + LANE_ERROR + step_error(terms) + 1));

                for index in (0..batch.len).step_by(B::LANES) {
                    let limbs = self.limbs.load(simd, index);
                    let spread = simd.load(&batch.spread[index..]);
                    for (prime, residue) in self.primes.iter_mut().zip(residues) {
                        prime.fraction = simd.add(residue.on_lanes.apply(simd, &limbs), head_start);
                        prime.limit = simd.add(simd.mul_high(spread, simd.splat(residue.per_spread)), tolerance);
                    }
                    let lanes = live_lanes(index, B::LANES, batch.len);
                    for term in (0..terms).step_by(BLOCK) {
                        let first = Survivors { lanes, index: index as u16, term: term as u16 };
                        match terms - term {
                            1 => self.count::<1>(simd, first, too_few),
                            2 => self.count::<2>(simd, first, too_few),
                            3 => self.count::<3>(simd, first, too_few),
                            4 => self.count::<4>(simd, first, too_few),
                            5 | 6 => self.count::<6>(simd, first, too_few),
                            _ => self.count::<BLOCK>(simd, first, too_few),
                        }
                        if self.gathered >= SURVIVOR_VECTORS {
                            self.sift(task, node, skipped)?;
                        }
                    }
                }
                self.sift(task, node, skipped)?;
                task.spend(batch.len * terms * residues.len() / 16)
            },
        )
    }

    /// Counts the hits at the next `TERMS` frames of one vector.
    #[inline(always)]
    fn count<const TERMS: usize>(&mut self, simd: B, first: Survivors, too_few: B::Vector) {
        let mut counts = [simd.splat(Splat::new(0)); TERMS];
        for (prime, steps) in self.primes.iter_mut().zip(&self.steps) {
            let (mut fraction, step) = (prime.fraction, simd.splat(steps.frame));
            if TERMS == BLOCK {
                prime.fraction = simd.add(fraction, simd.splat(steps.block));
            }
            for count in &mut counts {
                *count = simd.count_below(*count, fraction, prime.limit);
                fraction = simd.add(fraction, step);
            }
        }
        let mut gathered = self.gathered % SURVIVOR_VECTORS;
        for (offset, count) in counts.into_iter().enumerate() {
            let lanes = simd.below(too_few, count) & first.lanes;
            self.survivors[gathered] = Survivors { lanes, term: first.term + offset as u16, ..first };
            simd.store(count, &mut self.hits.0[gathered]);
            gathered += usize::from(lanes != 0);
        }
        self.gathered = gathered;
    }

    /// Looks at each survivor with the multiples of 9 and 25 in view, and has the few that are left confirmed.
    #[inline(always)]
    fn sift(&mut self, task: &mut Task<B>, node: Node, skipped: u64) -> Option<()> {
        let Node { batch, stride, remaining } = node;
        let gathered = std::mem::take(&mut self.gathered);
        for (survivors, hits) in self.survivors[..gathered].iter().zip(&self.hits.0) {
            for lane in each_bit(survivors.lanes).map(|lane| lane as usize % MAX_LANES) {
                let progression = batch.get(usize::from(survivors.index) + lane);
                let frame = progression.first + skipped + u64::from(survivors.term) * stride;
                let small = small_squares(frame);
                let at_most_covered = (progression.labelled | (progression.open & small)).count_ones()
                    + u32::from(hits[lane])
                    + remaining.wild;
                // A label is the smallest prime that serves, so a labelled hole is no multiple of 9 or 25.
                if (progression.labelled & small == 0)
                    & (at_most_covered >= task.windows.holes)
                    & (frame < task.stretch.frames)
                {
                    task.confirm_frame(Progression { first: frame, ..progression }, remaining)?;
                }
            }
        }
        Some(())
    }
}
