//! Every window whose second largest label is one given prime.
//!
//! The primes below the anchor's are cut at a threshold. If two labels lie above the cut, their hits coincide at one
//! anchor, and listing all hits finds it. Otherwise at most one does: it is left wild, and the tree needs only the
//! primes below the cut. Without this, each candidate of a large anchor would be tested against thousands of primes.

use super::Task;
use super::batch::{Batch, Progression};
use super::confirm::Remaining;
use super::fraction::SQUARES;
use super::leaf::Leaf;
use super::partners::{CHAINS, Pairing, ROWS, Row, exact_step};
use super::repeats::Repeats;
use super::tree::{Level, Node, Slots};
use super::window::{ANCHOR, FRAME_TOP, small_squares};
use crate::simd::Backend;

/// At most three classes of anchor, each with under 31 holes.
const MAX_SLOTS: usize = 3 * (FRAME_TOP as usize + 1);

pub(super) struct AnchorMemory<B: Backend> {
    roots: Batch,
    slopes: [Row; ROWS],
    inverses: Vec<u32>,
    levels: Vec<Level>,
    leaf: Leaf<B>,
}

impl<B: Backend> AnchorMemory<B> {
    pub(super) fn new(labels: u32) -> Box<Self> {
        Box::new(Self {
            roots: Batch::new(),
            slopes: [Row([0.0; CHAINS]); ROWS],
            inverses: Vec::new(),
            levels: (0..labels).map(|_| Level::new()).collect(),
            leaf: Leaf::new(),
        })
    }
}

/// The multiples of one prime's square in the stretch.
struct Anchors {
    prime: u64,
    rank: usize,
    square: u64,
    /// The first, over the square.
    first_multiple: u128,
    first_frame: u64,
    count: u64,
    /// Primes of this rank and above have their hits listed.
    cut: usize,
}

impl<B: Backend> Task<'_, B> {
    pub(super) fn search_anchor(
        &mut self,
        rank: usize,
        memory: &mut AnchorMemory<B>,
        repeats: &mut Repeats,
    ) -> Option<()> {
        let prime = self.partners.primes[rank / CHAINS].0[rank % CHAINS] as u64;
        let square = prime * prime;
        let first_anchor = self.stretch.base + u128::from(ANCHOR);
        let first_multiple = first_anchor.div_ceil(square.into());
        let first_frame = (first_multiple * u128::from(square) - first_anchor) as u64;
        let count = self.stretch.frames.saturating_sub(first_frame).div_ceil(square);
        if count == 0 {
            return Some(());
        }
        let cut = self.thresholds.cut(rank, count);
        let anchors = Anchors { prime, rank, square, first_multiple, first_frame, count, cut };

        // One progression for each class modulo 4 in which the anchor is a hole.
        memory.roots.len = 0;
        for first in (0..4).map(|index| first_frame + index * square) {
            let open = self.windows.companions(first, ANCHOR) & !(1 << ANCHOR);
            if open != 0 {
                memory.roots.push_if(true, Progression { first, labelled: 1 << ANCHOR, open });
            }
        }
        self.simd.enter(
            #[inline(always)]
            || {
                self.list_hits(&anchors, memory, repeats)?;
                self.confirm_coincidences(&anchors, repeats)
            },
        )?;
        let wild = 1 + u32::from(cut < rank);
        let remaining = Remaining { anchor_prime: prime, ranks: cut, labels: self.windows.labels - 1 - wild, wild };
        let root = Node { batch: &memory.roots, stride: 4 * square, remaining };
        self.descend(root, &memory.inverses, &mut memory.levels, &mut memory.leaf)
    }

    /// Lists a frame for each hit by a prime from the cut up, and works out the tree's inverses on the way.
    #[inline(always)]
    fn list_hits(&mut self, anchors: &Anchors, memory: &mut AnchorMemory<B>, repeats: &mut Repeats) -> Option<()> {
        let pairing = Pairing::new(anchors.prime, anchors.first_multiple, anchors.count, self.windows.reach);
        let slots = &mut memory.levels[0].slots;
        slots.fill(self, &memory.roots, 0);
        // Where a square is below the frames in a root, every slot has hits.
        let terms = self.stretch.frames / (4 * anchors.square);
        let dense = SQUARES.partition_point(|square| square.value <= terms).clamp(anchors.cut, anchors.rank);
        let tail = |rank: usize| {
            SQUARES.get(rank).map_or(0.0, |square| crate::descent::tuning::square_tail(square.value.isqrt()))
        };
        repeats
            .reset(((tail(anchors.cut) - tail(anchors.rank)) * (terms * slots.children.len as u64) as f64) as usize, 0);
        memory.inverses.clear();

        let rows = anchors.rank.div_ceil(CHAINS);
        for first_row in (0..rows).step_by(ROWS) {
            let slopes = &mut memory.slopes[..ROWS.min(rows - first_row)];
            pairing.invert(self.partners, first_row, slopes);
            for (row, slopes) in (first_row..).zip(&*slopes) {
                let first_rank = row * CHAINS;
                for rank in first_rank..dense.min(first_rank + CHAINS) {
                    let square = &SQUARES[rank];
                    // Squares of odd primes are 1 modulo 4, so the inverse of 4 is (3s + 1) / 4.
                    let inverse = square
                        .reduce(exact_step(slopes.0[rank % CHAINS], square.value) * (3 * square.value).div_ceil(4));
                    if rank < anchors.cut {
                        memory.inverses.push(inverse);
                    } else {
                        self.list_dense_hits(anchors, rank, inverse, slots, repeats)?;
                    }
                }
                let below = |rank: usize| ((1u128 << rank.saturating_sub(first_rank).min(CHAINS)) - 1) as u64;
                let mut chains = pairing.may_meet(self.partners, row, slopes) & below(anchors.rank) & !below(dense);
                while chains != 0 {
                    let chain = chains.trailing_zeros() as usize % CHAINS;
                    chains &= chains - 1;
                    let square = (self.partners.primes[row].0[chain] as u64).pow(2);
                    self.list_sparse_hits(anchors, square, exact_step(slopes.0[chain], square), repeats);
                }
            }
            self.spend(4 * ROWS * CHAINS)?;
        }
        Some(())
    }

    #[inline(always)]
    fn list_dense_hits(
        &mut self,
        anchors: &Anchors,
        rank: usize,
        inverse: u32,
        slots: &mut Slots,
        repeats: &mut Repeats,
    ) -> Option<()> {
        let square = &SQUARES[rank];
        slots.place_children(square.map(self.stretch.residues[rank].origin, inverse), 4 * anchors.square);
        let stride = 4 * anchors.square * square.value;
        let frames = &mut slots.children.first[..slots.children.len];
        for _ in 0..self.stretch.frames / stride {
            repeats.extend(frames);
            frames.iter_mut().for_each(|frame| *frame += stride);
        }
        let mut last = [0; MAX_SLOTS];
        let kept = self.simd.keep_below(frames, self.stretch.frames, &mut last);
        repeats.extend(&last[..kept]);
        self.spend(MAX_SLOTS * (1 + self.stretch.frames / stride) as usize)
    }

    /// Lists the hits of a square that has at most four or five at each distance. `step` is −1/p² modulo it.
    #[inline(always)]
    fn list_sparse_hits(&self, anchors: &Anchors, square: u64, step: u64, repeats: &mut Repeats) {
        let reduce = |value: u64| value.min(value.wrapping_sub(square));
        let at_anchor = reduce(square - (anchors.first_multiple % u128::from(square)) as u64);
        let (mut above, mut below) = (at_anchor, at_anchor);
        let mut indices = [u64::MAX; FRAME_TOP as usize + 2];
        for distance in 1..=self.windows.reach {
            above = reduce(above + step);
            below = reduce(below + (square - step));
            // The bit rides along below the index.
            indices[(ANCHOR + distance) as usize % 32] = above << 5 | u64::from(ANCHOR + distance);
            indices[(ANCHOR - distance) as usize % 32] = below << 5 | u64::from(ANCHOR - distance);
        }
        let mut hits = [0; FRAME_TOP as usize + 2];
        for skipped in (0..anchors.count).step_by(square as usize) {
            let count = self.simd.keep_below(&indices, (anchors.count - skipped) << 5, &mut hits);
            let mut kept = 0;
            for index in 0..count {
                let frame = anchors.first_frame + (skipped + (hits[index] >> 5)) * anchors.square;
                let is_hole = self.windows.companions(frame, ANCHOR) >> (hits[index] % 32) & 1;
                hits[kept] = frame;
                kept += is_hole as usize;
            }
            repeats.extend(&hits[..kept]);
        }
    }

    #[inline(always)]
    fn confirm_coincidences(&mut self, anchors: &Anchors, repeats: &mut Repeats) -> Option<()> {
        for bucket in 0..repeats.bucket_count() {
            for hits in repeats.sift(bucket).chunk_by(|a, b| a == b).filter(|hits| hits.len() > 1) {
                let first = hits[0];
                if small_squares(first) >> ANCHOR & 1 == 0 {
                    let wild = 1 + hits.len() as u32;
                    let remaining = Remaining { anchor_prime: anchors.prime, ranks: anchors.cut, labels: 0, wild };
                    self.confirm_frame(Progression { first, labelled: 1 << ANCHOR, open: 0 }, remaining)?;
                }
            }
            self.spend(1 << 17)?;
        }
        Some(())
    }
}
