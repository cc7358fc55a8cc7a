//! Progressions of frames, stored column by column for the vector kernels.

/// Progressions in a batch: enough to repay the constants worked out for each prime, few enough for the cache.
pub(super) const BATCH: usize = 1024;

/// Frames at `first` and every stride from there, in each of which the same holes have their labels.
#[derive(Clone, Copy)]
pub(super) struct Progression {
    pub(super) first: u64,
    /// The holes that have labels: the anchor, and one for each prime chosen since.
    pub(super) labelled: u32,
    /// The other holes that share a window with all of those.
    pub(super) open: u32,
}

/// Progressions that have the same stride.
#[repr(align(64))]
pub(super) struct Batch {
    pub(super) first: [u64; BATCH],
    pub(super) labelled: [u32; BATCH],
    pub(super) open: [u32; BATCH],
    /// The highest open bit.
    pub(super) top: [u16; BATCH],
    /// From the lowest open bit to the highest, in units of 2^-11.
    pub(super) spread: [u16; BATCH],
    pub(super) len: usize,
}

/// A spread is at most 30, so it has this many bits to spare in a lane.
pub(super) const SPREAD_SHIFT: u32 = 11;

impl Batch {
    pub(super) fn new() -> Self {
        Self { first: [0; BATCH], labelled: [0; BATCH], open: [0; BATCH], top: [0; BATCH], spread: [0; BATCH], len: 0 }
    }

    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> Progression {
        Progression { first: self.first[index], labelled: self.labelled[index], open: self.open[index] }
    }

    /// Appends `progression`, which has an open hole, if it is `wanted`. There is no branch to mispredict.
    #[inline(always)]
    pub(super) fn push_if(&mut self, wanted: bool, progression: Progression) {
        let (index, top) = (self.len, 31 - progression.open.leading_zeros());
        self.first[index] = progression.first;
        self.labelled[index] = progression.labelled;
        self.open[index] = progression.open;
        self.top[index] = top as u16;
        self.spread[index] = ((top - progression.open.trailing_zeros()) << SPREAD_SHIFT) as u16;
        self.len += usize::from(wanted);
    }
}

/// A batch's worth of positions, each as four 16-bit limbs.
#[repr(align(64))]
pub(super) struct Limbs([[u16; BATCH]; 4]);

impl Limbs {
    pub(super) fn new() -> Self {
        Self([[0; BATCH]; 4])
    }

    /// Takes the positions `frames[i] + bits[i] + shift`, for a whole number of the widest vectors that covers `len`.
    #[inline(always)]
    pub(super) fn fill(&mut self, frames: &[u64; BATCH], bits: &[u16; BATCH], shift: u64, len: usize) {
        let [lowest, low, high, highest] = &mut self.0;
        for index in 0..len.next_multiple_of(crate::simd::MAX_LANES).min(BATCH) {
            let position = frames[index].wrapping_add(u64::from(bits[index]) + shift);
            lowest[index] = position as u16;
            low[index] = (position >> 16) as u16;
            high[index] = (position >> 32) as u16;
            highest[index] = (position >> 48) as u16;
        }
    }

    #[inline(always)]
    pub(super) fn load<B: crate::simd::Backend>(&self, simd: B, index: usize) -> [B::Vector; 4] {
        let [lowest, low, high, highest] = &self.0;
        [simd.load(&lowest[index..]), simd.load(&low[index..]), simd.load(&high[index..]), simd.load(&highest[index..])]
    }
}

/// A bit for each of the `lanes` from `index` on that lies below `len`.
#[inline(always)]
pub(super) fn live_lanes(index: usize, lanes: usize, len: usize) -> u32 {
    ((1u64 << lanes.min(len - index)) - 1) as u32
}
