//! The leaves of one node whose primes are so large that a placement has one term or none.
//!
//! Here the lanes are 32 primes. A child's first term, as a fraction of its modulus, is a sum over its digits, so one
//! addition and one comparison show which of the 32 children have a term in the range. Those few are picked out, and
//! each is tried against the smaller primes, again 32 at a time.

use super::marks::Marks;
use super::node::Node;
use super::placements::{MAX_DEPTH, Parents, Placement, Slot};
use super::squares::{BLOCKS, Block, PRIMES, SMALL_RANKS};
use super::suspects::{Leaf, Path};
use super::task::{TREE, Task};
use super::window::{ANCHOR, FRAME_TOP};
use crate::floats::{Floats, lanes, to_fraction, to_integer};
use crate::simd::{Backend, Row, WORDS};

/// The most terms that a sparse leaf has to a placement. It must be less than 1.
pub(super) const MAX_SPARSE_TERMS: f64 = 0.9;
/// The parents that go through the primes together. A slot names its parent in a byte.
const CHUNK: usize = 256;
/// A digit plus 18 is below this.
const DIGITS: usize = FRAME_TOP as usize + 1;
/// Added to a term, which the carries can make negative.
const TERM_BIAS: u32 = 64;
/// Added to both sides of a comparison, so that the signed one orders them as unsigned.
const SIGN_BIAS: u16 = 1 << 15;
/// The most that a remainder's fraction falls short, in units of 2^-16. It loses one to each of up to five digits, to
/// the origin, to the extent, and twice to each half of the term.
const REMAINDER_ERROR: u16 = 12;
/// More than the rounding of an exact sum of fractions, in units of 2^-64.
const EXACT_ERROR: u64 = 1 << 24;

/// A fraction times each digit plus 18, to 16 bits and under one unit too low. Padded, so that no index is checked.
type Multiples = [Row; 64];

/// What the test needs of one block of primes.
#[derive(Clone)]
struct Tested {
    /// M over the square: its first, second and third 16 bits.
    modulus: [Row; 3],
    /// By the span of an extent: the fractions below this are hits.
    limits: Multiples,
    /// For each parent of the chunk: the fraction of its extent's highest integer, at term −[`TERM_BIAS`].
    parents: [Row; CHUNK],
}

/// A child that has a term in the range.
#[derive(Clone, Copy, Default)]
struct Pick {
    term: u32,
    parent: u8,
    bit: u8,
    lane: u8,
    /// The span of the parent's extent; once it is tested, its hits.
    figure: u8,
}

pub(super) struct Sparse {
    tested: Vec<Tested>,
    /// By block, the multiples of 1 over the square.
    units: Vec<[Row; DIGITS]>,
    tables: [Multiples; MAX_DEPTH],
    /// For each parent: [`TERM_BIAS`] and a half, less its sum over M, in units of 2^-16.
    offsets: [u32; CHUNK],
    masks: Vec<u32>,
    marks: Marks,
    picks: Vec<Pick>,
}

/// The children of a node from some rank up.
pub(super) struct Children<'a> {
    pub(super) node: &'a Node,
    pub(super) parents: &'a Parents,
    pub(super) first_rank: usize,
    /// The node's own terms.
    pub(super) terms: f64,
}

/// The first terms of a block of children, over their moduli, in units of 2^-64.
struct FirstTerms {
    origin: [u64; WORDS],
    basis: [[u64; WORDS]; MAX_DEPTH],
    /// The greatest that lies in the range.
    limit: [u64; WORDS],
}

impl Sparse {
    pub(super) fn new() -> Box<Self> {
        let (tested, units, masks, picks) = Default::default();
        Box::new(Self {
            tested,
            units,
            tables: [[Row::default(); _]; _],
            offsets: [0; _],
            masks,
            marks: Marks::default(),
            picks,
        })
    }

    pub(super) fn search<B: Backend>(&mut self, task: &mut Task<B>, leaf: Leaf, children: &Children) -> Option<()> {
        for block in &BLOCKS[self.tested.len().min(children.node.block_count())..children.node.block_count()] {
            let units = std::array::from_fn(|times| {
                Row::from_fn(|lane| ((times << 16) as f64 / block.squares.0[lane]) as u32 as u16)
            });
            let limit = |span: usize, lane: usize| match units.get(span) {
                Some(Row(unit)) if block.primes.0[lane] > 5.0 => (unit[lane] + REMAINDER_ERROR + 2) ^ SIGN_BIAS,
                _ => SIGN_BIAS,
            };
            let limits = std::array::from_fn(|span| Row::from_fn(|lane| limit(span, lane)));
            self.tested.push(Tested { modulus: Default::default(), limits, parents: [Row::default(); _] });
            self.units.push(units);
        }
        match children.node.depth {
            1 => self.search_at::<B, 1>(task, leaf, children),
            2 => self.search_at::<B, 2>(task, leaf, children),
            3 => self.search_at::<B, 3>(task, leaf, children),
            4 => self.search_at::<B, 4>(task, leaf, children),
            _ => self.search_at::<B, 5>(task, leaf, children),
        }
    }

    fn search_at<B: Backend, const DEPTH: usize>(
        &mut self,
        task: &mut Task<B>,
        leaf: Leaf,
        children: &Children,
    ) -> Option<()> {
        let (simd, node, table) = (task.simd, children.node, children.parents);
        let scaled = |fraction: f64| to_integer(fraction * 65536.0) as i32;
        let (origin, basis) = (scaled(node.fractions.origin), node.fractions.basis.map(scaled));
        simd.enter(
            #[inline(always)]
            || {
                for (chunk, parents) in table.placements.chunks(CHUNK).enumerate() {
                    let starts = &table.starts[chunk * CHUNK..][..=parents.len()];
                    let slots = &table.slots[starts[0] as usize..starts[parents.len()] as usize];
                    for (offset, parent) in self.offsets.iter_mut().zip(parents) {
                        let sum = (0..DEPTH).map(|digit| i32::from(parent.digits[digit]) * basis[digit]).sum::<i32>();
                        *offset = (((2 * TERM_BIAS + 1) << 15) as i32 - origin - sum) as u32;
                    }
                    for block in 0..node.block_count() {
                        self.place::<B, DEPTH>(simd, node, block, parents);
                        if (block + 1) * WORDS <= children.first_rank {
                            continue;
                        }
                        let first_terms = FirstTerms::new(simd, children, block);
                        self.scan::<B, DEPTH>(simd, children, block, &first_terms, parents, starts);
                        let picks = self.pick::<DEPTH>(block, &first_terms, parents, slots);
                        let suspects = if children.terms < f64::from((1 << 16) - 2 * TERM_BIAS) {
                            self.test::<B, false>(simd, block, picks, leaf.hits_wanted())
                        } else {
                            self.test::<B, true>(simd, block, picks, leaf.hits_wanted())
                        };
                        for pick in &self.picks[..suspects] {
                            pick.look::<B, DEPTH>(task, leaf, node, block, &parents[usize::from(pick.parent)])?;
                        }
                        task.poll.spend(2 * slots.len() + picks * (12 + 3 * block))?;
                    }
                }
                Some(())
            },
        )
    }

    /// Fills the tables with a node's remainders modulo one block.
    fn fill_remainders<B: Backend>(&mut self, simd: B, node: &Node, block: usize) {
        simd.enter(
            #[inline(always)]
            || {
                let (of, squares) = (&node.blocks[block].of, &BLOCKS[block]);
                let (modulus, origin, tested) =
                    (squares.fractions(&of.modulus), squares.fractions(&of.origin), &mut self.tested[block]);
                for (limb, row) in tested.modulus.iter_mut().enumerate() {
                    *row = Row::from_fn(|lane| (modulus[lane] >> (48 - 16 * limb)) as u16);
                }
                let mut basis = [[0; WORDS]; MAX_DEPTH];
                for (basis, remainders) in basis.iter_mut().zip(&of.basis[..node.depth]) {
                    *basis = squares.fractions(remainders);
                }
                let origin = lanes(|lane| origin[lane].wrapping_sub(modulus[lane].wrapping_mul(TERM_BIAS.into())));
                fill_tables(simd, &mut self.tables, &origin, &basis[..node.depth], SIGN_BIAS + REMAINDER_ERROR);
            },
        )
    }

    /// Works out the parents' remainders modulo one block.
    #[inline(always)]
    fn place<B: Backend, const DEPTH: usize>(&mut self, simd: B, node: &Node, block: usize, parents: &[Placement]) {
        self.fill_remainders(simd, node, block);
        let (tested, units) = (&mut self.tested[block], &self.units[block]);
        for (row, parent) in tested.parents.iter_mut().zip(parents) {
            let to_highest = simd.read(&units[usize::from(parent.high - ANCHOR as u8) % 32]);
            simd.write(simd.add_words(sum_digits::<B, DEPTH>(simd, &self.tables, parent), to_highest), row);
        }
    }

    /// Marks, for each slot, the primes of a block that may give it a term.
    #[inline(always)]
    fn scan<B: Backend, const DEPTH: usize>(
        &mut self,
        simd: B,
        children: &Children,
        block: usize,
        first_terms: &FirstTerms,
        parents: &[Placement],
        starts: &[u32],
    ) {
        // The origin and each digit lose under one unit.
        let error = DEPTH as u16 + 3;
        fill_tables(simd, &mut self.tables, &first_terms.origin, &first_terms.basis[..=DEPTH], SIGN_BIAS + error);
        let limits = simd.read(&Row::from_fn(|lane| {
            let is_child = (children.first_rank..children.node.ranks).contains(&(block * WORDS + lane));
            SIGN_BIAS ^ if is_child { ((first_terms.limit[lane] >> 48) as u16).wrapping_add(error + 1) } else { 0 }
        }));
        let count = (starts[parents.len()] - starts[0]) as usize;
        self.masks.resize(count.next_multiple_of(2), 0);
        self.masks[count..].fill(0);
        let (mut masks, mut slots) = (&mut self.masks[..], &children.parents.slots[starts[0] as usize..]);
        for (parent, ends) in parents.iter().zip(starts.windows(2)) {
            let (sum, holes) = (sum_digits::<B, DEPTH>(simd, &self.tables, parent), (ends[1] - ends[0]) as usize);
            let ((own_masks, later_masks), (own_slots, later_slots)) =
                (masks.split_at_mut(holes), slots.split_at(holes));
            for (mask, slot) in own_masks.iter_mut().zip(own_slots) {
                let hole = simd.read(&self.tables[DEPTH][usize::from(slot.bit) % 64]);
                *mask = simd.words_below(simd.add_words(sum, hole), limits);
            }
            (masks, slots) = (later_masks, later_slots);
        }
    }

    /// Works out the terms of the marked children, keeps those in the range, and says how many.
    #[inline(always)]
    fn pick<const DEPTH: usize>(
        &mut self,
        block: usize,
        first_terms: &FirstTerms,
        parents: &[Placement],
        slots: &[Slot],
    ) -> usize {
        let masks = self.masks.as_chunks::<2>().0.iter().map(|pair| u64::from(pair[0]) | u64::from(pair[1]) << 32);
        let numbers = self.marks.list(masks);
        if self.picks.len() < numbers.len() {
            self.picks.resize(numbers.len(), Pick::default());
        }
        let squares: [u64; WORDS] = lanes(|lane| (to_integer(BLOCKS[block].squares.0[lane]) as u64) << 16);
        let (picks, mut kept) = (&mut self.picks[..], 0);
        for &number in numbers {
            let (slot, lane) = (slots[number as usize / WORDS], number as usize % WORDS);
            let parent = &parents[usize::from(slot.parent)];
            let times = |digit: usize, value: i64| first_terms.basis[digit][lane].wrapping_mul(value as u64);
            let mut fraction =
                first_terms.origin[lane].wrapping_add(times(DEPTH, i64::from(slot.bit) - i64::from(ANCHOR)));
            for digit in 0..DEPTH {
                fraction = fraction.wrapping_add(times(digit, parent.digits[digit].into()));
            }
            let scaled = ((u128::from(fraction) * u128::from(squares[lane])) >> 64) as u64;
            let term = ((scaled + u64::from(self.offsets[usize::from(slot.parent)])) >> 16) as u32;
            picks[kept] =
                Pick { term, parent: slot.parent, bit: slot.bit, lane: lane as u8, figure: parent.high - parent.low };
            kept += usize::from(fraction <= first_terms.limit[lane]);
        }
        kept
    }

    /// Counts the hits of the first `picks`, keeps those with enough, and says how many. `LONG` terms pass 16 bits.
    fn test<B: Backend, const LONG: bool>(&mut self, simd: B, block: usize, picks: usize, wanted: u32) -> usize {
        simd.enter(
            #[inline(always)]
            || {
                let (earlier, own) = (&self.tested[..block], &self.tested[block]);
                let always = if block == 0 { (1 << SMALL_RANKS) - 1 } else { 0 };
                let (picks, mut kept) = (&mut self.picks[..picks], 0);
                for index in 0..picks.len() {
                    let pick = picks[index];
                    let mut count =
                        (own.hits::<B, LONG>(simd, pick) & (always | !(u32::MAX << (pick.lane % 32)))).count_ones();
                    for tested in earlier {
                        count += tested.hits::<B, LONG>(simd, pick).count_ones();
                    }
                    picks[kept] = Pick { figure: count.min(u8::MAX.into()) as u8, ..pick };
                    kept += usize::from(count >= wanted);
                }
                kept
            },
        )
    }
}

impl Tested {
    /// The primes that may have a multiple of their square in the extent of a pick's parent.
    #[inline(always)]
    fn hits<B: Backend, const LONG: bool>(&self, simd: B, pick: Pick) -> u32 {
        let mut fraction = simd.read(&self.parents[usize::from(pick.parent)]);
        for half in 0..1 + usize::from(LONG) {
            let term = simd.repeat_word((pick.term >> (16 * half)) as u16);
            fraction = simd.add_words(fraction, simd.mul_words(term, simd.read(&self.modulus[half])));
            fraction = simd.add_words(fraction, simd.mul_words_high(term, simd.read(&self.modulus[half + 1])));
        }
        simd.words_below(fraction, simd.read(&self.limits[usize::from(pick.figure) % 64]))
    }
}

impl Pick {
    #[inline(always)]
    fn look<B: Backend, const DEPTH: usize>(
        self,
        task: &mut Task<B>,
        leaf: Leaf,
        node: &Node,
        block: usize,
        parent: &Placement,
    ) -> Option<()> {
        let (placement, term) =
            (parent.with(task.windows, DEPTH, self.bit.into()), i64::from(self.term) - i64::from(TERM_BIAS));
        let remainder = node.small.small_remainder(&parent.digits[..DEPTH], term);
        if leaf.passes_first_look(&placement, remainder, self.figure.into()) && !task.fault.drops(TREE) {
            let n = node.exact.anchor(&parent.digits, term);
            if node.anchors.contains(&n) {
                let mut path =
                    Path { primes: node.primes, depth: DEPTH + 1, rank: block * WORDS + usize::from(self.lane) };
                path.primes[DEPTH] = PRIMES[path.rank].into();
                leaf.examine(task, &path, &placement, n)?;
            }
        }
        Some(())
    }
}

impl FirstTerms {
    fn new<B: Backend>(simd: B, children: &Children, index: usize) -> Self {
        simd.enter(
            #[inline(always)]
            || {
                let (node, block) = (children.node, &BLOCKS[index]);
                let (of, step, reciprocals) =
                    (&node.blocks[index].of, &node.blocks[index].step.0, &block.reciprocals.0);
                let mut basis = [[0; WORDS]; MAX_DEPTH];
                for (digit, basis) in basis[..node.depth].iter_mut().enumerate() {
                    *basis = lifted::<B>(block, step, &of.basis[digit], node.fractions.basis[digit]);
                }
                basis[node.depth] = lanes(|lane| to_fraction(step[lane] * reciprocals[lane]));
                let origin = lifted::<B>(block, step, &of.origin, node.fractions.origin);
                let limit =
                    |lane: usize| to_fraction((children.terms * reciprocals[lane]).min(0.5 + MAX_SPARSE_TERMS / 2.0));
                Self {
                    origin: lanes(|lane| origin[lane].wrapping_add(EXACT_ERROR)),
                    basis,
                    limit: lanes(|lane| limit(lane) + 2 * EXACT_ERROR),
                }
            },
        )
    }
}

/// One of a node's numbers as each child of a block has it, over that child's modulus.
#[inline(always)]
fn lifted<B: Backend>(block: &Block, step: &[f64; WORDS], remainders: &Floats<WORDS>, fraction: f64) -> [u64; WORDS] {
    lanes(
        #[inline(always)]
        |lane| {
            to_fraction(
                (block.modulus(lane).multiply::<B>(step[lane], remainders.0[lane]) + fraction)
                    * block.reciprocals.0[lane],
            )
        },
    )
}

/// Fills a table for each of the `basis`, so that one entry of each sums to the fraction with those digits, plus `bias`.
fn fill_tables<B: Backend>(
    simd: B,
    tables: &mut [Multiples],
    origin: &[u64; WORDS],
    basis: &[[u64; WORDS]],
    bias: u16,
) {
    simd.enter(
        #[inline(always)]
        || {
            let mut lowest = *origin;
            for fractions in basis {
                lowest = lanes(|lane| lowest[lane].wrapping_sub(fractions[lane].wrapping_mul(ANCHOR.into())));
            }
            let mut start = simd.read(&Row::from_fn(|lane| ((lowest[lane] >> 48) as u16).wrapping_add(bias)));
            for (table, fractions) in tables.iter_mut().zip(basis) {
                let upper = simd.read(&Row::from_fn(|lane| (fractions[lane] >> 48) as u16));
                let lower = simd.read(&Row::from_fn(|lane| (fractions[lane] >> 32) as u16));
                for (times, row) in table[..DIGITS].iter_mut().enumerate() {
                    simd.write(simd.add_words(start, simd.mul_words_high(simd.repeat_word(times as u16), lower)), row);
                    start = simd.add_words(start, upper);
                }
                start = simd.repeat(0);
            }
        },
    )
}

#[inline(always)]
fn sum_digits<B: Backend, const DEPTH: usize>(
    simd: B,
    tables: &[Multiples; MAX_DEPTH],
    parent: &Placement,
) -> B::Lanes {
    let index = |digit: usize| (parent.digits[digit] + ANCHOR as i8) as usize % 64;
    let mut sum = simd.read(&tables[0][index(0)]);
    for (digit, table) in (1..).zip(&tables[1..DEPTH]) {
        sum = simd.add_words(sum, simd.read(&table[index(digit)]));
    }
    sum
}
