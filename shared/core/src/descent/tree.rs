//! The descent proper: from an anchor down through its labels, largest first.
//!
//! A node is a batch of progressions whose stride is 4 times the squares chosen so far. While they have many frames,
//! the next label is tried at every open hole with every prime that leaves enough below it: one step of the Chinese
//! remainder theorem each. Once they have few, the frames are tested.

use super::Task;
use super::batch::{BATCH, Batch, Limbs, Progression, live_lanes};
use super::confirm::Remaining;
use super::fraction::{LANE_ERROR, Map, SIGN_BIAS, SQUARES};
use super::leaf::Leaf;
use super::window::{FRAME_TOP, each_bit, small_squares};
use crate::simd::{Backend, Splat};

#[derive(Clone, Copy)]
pub(super) struct Node<'a> {
    pub(super) batch: &'a Batch,
    pub(super) stride: u64,
    pub(super) remaining: Remaining,
}

/// The places for the next label: one *slot* for each open hole of each parent.
pub(super) struct Slots {
    parent: [u64; BATCH],
    bit: [u16; BATCH],
    holes: Limbs,
    /// Their shapes do not depend on the prime, so only their first frames are rewritten for each.
    pub(super) children: Batch,
}

impl Slots {
    /// Takes the slots of the parents from `next` on, while they fit, and returns the first parent left over.
    #[inline(always)]
    pub(super) fn fill<B: Backend>(&mut self, task: &Task<B>, parents: &Batch, mut next: usize) -> usize {
        self.children.len = 0;
        while next < parents.len && self.children.len + FRAME_TOP as usize <= BATCH {
            let Progression { first, labelled, open } = parents.get(next);
            for bit in each_bit(open) {
                self.parent[self.children.len] = first;
                self.bit[self.children.len] = bit as u16;
                let open = open & task.windows.companions(first, bit) & !(1 << bit);
                self.children.push_if(true, Progression { first, labelled: labelled | 1 << bit, open });
            }
            next += 1;
        }
        self.holes.fill(&self.parent, &self.bit, 0, self.children.len);
        next
    }

    /// Moves each child to the first frame of its parent in which the square divides the slot's hole.
    #[inline(always)]
    pub(super) fn place_children(&mut self, strides_to_multiple: Map, stride: u64) {
        let len = self.children.len;
        for ((child, &parent), &bit) in self.children.first[..len].iter_mut().zip(&self.parent).zip(&self.bit) {
            *child = parent + strides_to_multiple.apply(parent + u64::from(bit)) * stride;
        }
    }
}

/// The memory of one depth of the tree.
pub(super) struct Level {
    pub(super) slots: Slots,
    /// Lone frames from primes so large that most slots get none, gathered until they fill the lanes.
    singles: Batch,
    child_inverses: Vec<u32>,
}

impl Level {
    pub(super) fn new() -> Self {
        let slots = Slots { parent: [0; BATCH], bit: [0; BATCH], holes: Limbs::new(), children: Batch::new() };
        Self { slots, singles: Batch::new(), child_inverses: Vec::new() }
    }
}

impl<B: Backend> Task<'_, B> {
    /// The frames in a progression, if they are few enough to test, or if too few labels are left to choose from.
    fn leaf_terms(&self, node: Node) -> Option<u64> {
        let terms = self.stretch.frames.div_ceil(node.stride);
        self.thresholds.is_leaf(terms, node.remaining).then_some(terms)
    }

    /// Finds every window in the node's frames. `inverses` holds −1/stride modulo the square of each rank.
    pub(super) fn descend(
        &mut self,
        node: Node,
        inverses: &[u32],
        levels: &mut [Level],
        leaf: &mut Leaf<B>,
    ) -> Option<()> {
        if let Some(terms) = self.leaf_terms(node) {
            return leaf.test(self, node, terms);
        }
        let (level, deeper) = levels.split_first_mut().expect("a level for each label");
        let Node { stride, remaining, .. } = node;
        let terms = self.stretch.frames.div_ceil(stride);
        // The largest of n labels has rank n − 1 or more.
        let lowest = (remaining.labels as usize - 1).min(remaining.ranks);
        let sparse = lowest + SQUARES[lowest..remaining.ranks].partition_point(|square| square.value < terms);

        let mut next_parent = 0;
        while next_parent < node.batch.len {
            next_parent = self.simd.enter(
                #[inline(always)]
                || level.slots.fill(self, node.batch, next_parent),
            );
            for rank in lowest..sparse {
                let square = &SQUARES[rank];
                let map = square.map(self.stretch.residues[rank].origin, inverses[rank]);
                self.simd.enter(
                    #[inline(always)]
                    || level.slots.place_children(map, stride),
                );
                let remaining = Remaining { ranks: rank, labels: remaining.labels - 1, ..remaining };
                let child = Node { batch: &level.slots.children, stride: stride * square.value, remaining };
                level.child_inverses.clear();
                if self.leaf_terms(child).is_none() {
                    let factors = inverses.iter().zip(square.inverses()).zip(SQUARES.iter());
                    level
                        .child_inverses
                        .extend(factors.map(|((&a, &b), modulus)| modulus.reduce(u64::from(a) * u64::from(b))));
                }
                self.descend(child, &level.child_inverses, deeper, leaf)?;
            }
            self.test_singles(node, sparse, inverses, level, leaf)?;
        }
        Some(())
    }

    /// Tests the children from rank `sparse` up, which have one frame or none.
    ///
    /// Many primes share a batch, so each child is tested as a frame of its parent, with its new label still to find.
    fn test_singles(
        &mut self,
        node: Node,
        sparse: usize,
        inverses: &[u32],
        level: &mut Level,
        leaf: &mut Leaf<B>,
    ) -> Option<()> {
        let (simd, Level { slots, singles, .. }) = (self.simd, level);
        let terms = self.stretch.frames.div_ceil(node.stride);
        singles.len = 0;
        simd.enter(
            #[inline(always)]
            || {
                for rank in sparse..node.remaining.ranks {
                    let square = &SQUARES[rank];
                    let map = square.map(self.stretch.residues[rank].origin, inverses[rank]);
                    let on_lanes = map.on_lanes();
                    // The last term's fraction, rounded down, may come out too high by the lanes' error.
                    let limit = ((terms - 1) << 16) / square.value + u64::from(LANE_ERROR) + 1;
                    let every_lane = if limit > u64::from(u16::MAX) { u32::MAX } else { 0 };
                    let limit = simd.splat(Splat::new(SIGN_BIAS.wrapping_add(limit as u16)));
                    let remaining = Remaining { ranks: rank + 1, ..node.remaining };

                    let mut chosen = [0u64; BATCH / 64];
                    for index in (0..slots.children.len).step_by(B::LANES) {
                        let near = simd.below(on_lanes.apply(simd, &slots.holes.load(simd, index)), limit) | every_lane;
                        chosen[index / 64] |=
                            u64::from(near & live_lanes(index, B::LANES, slots.children.len)) << (index % 64);
                    }
                    let count: u32 = chosen.iter().map(|word| word.count_ones()).sum();
                    if singles.len + count as usize > BATCH {
                        leaf.test(self, Node { batch: singles, stride: 0, remaining }, 1)?;
                        singles.len = 0;
                    }
                    for (word, mut bits) in chosen.into_iter().enumerate() {
                        while bits != 0 {
                            let slot = 64 * word + bits.trailing_zeros() as usize % 64;
                            bits &= bits - 1;
                            let (parent, hole) = (slots.parent[slot], 1 << slots.bit[slot]);
                            let term = map.apply(parent + u64::from(slots.bit[slot]));
                            let first = parent + term.min(terms) * node.stride;
                            let Progression { labelled, open, .. } = slots.children.get(slot);
                            let wanted = (first < self.stretch.frames) & (small_squares(first) & labelled == 0);
                            singles
                                .push_if(wanted, Progression { first, labelled: labelled ^ hole, open: open | hole });
                        }
                    }
                    if singles.len >= BATCH / 4 || rank + 1 == node.remaining.ranks {
                        leaf.test(self, Node { batch: singles, stride: 0, remaining }, 1)?;
                        singles.len = 0;
                    }
                    self.spend(slots.children.len / 4)?;
                }
                Some(())
            },
        )
    }
}
