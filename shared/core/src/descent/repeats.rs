//! Finds, among millions of positions, the few that fall in the same cell as another.
//!
//! Positions are dealt into buckets by a hash of their cell, so that a bucket's bitmap stays in the cache.

/// Positions that a bucket should hold.
const BUCKET_SIZE: usize = 1 << 15;
/// Bits of the bitmap for each position. One position in this many meets another by chance.
const BITS_PER_POSITION: usize = 32;
/// Odd multipliers with well-mixed bits: one for the buckets and the first round, one for the second round.
const HASHES: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xd6e8_feb8_6659_fd93];

#[derive(Default)]
pub(super) struct Repeats {
    cell_bits: u32,
    bucket_bits: u32,
    buckets: Vec<Vec<u64>>,
    bitmap: Vec<u64>,
    met: Vec<u64>,
}

impl Repeats {
    /// Starts afresh, for about `expected` positions and cells 2^`cell_bits` wide.
    pub(super) fn reset(&mut self, expected: usize, cell_bits: u32) {
        let buckets = expected.div_ceil(BUCKET_SIZE).next_power_of_two();
        (self.cell_bits, self.bucket_bits) = (cell_bits, buckets.ilog2());
        if self.buckets.len() < buckets {
            self.buckets.resize_with(buckets, || Vec::with_capacity(BUCKET_SIZE + BUCKET_SIZE / 8));
        }
        self.buckets.iter_mut().for_each(Vec::clear);
    }

    #[inline(always)]
    pub(super) fn extend(&mut self, positions: &[u64]) {
        if self.bucket_bits == 0 {
            return self.buckets[0].extend_from_slice(positions);
        }
        let (cell_bits, shift, buckets) = (self.cell_bits, 64 - self.bucket_bits, &mut self.buckets[..]);
        for &position in positions {
            buckets[((position >> cell_bits).wrapping_mul(HASHES[0]) >> shift) as usize].push(position);
        }
    }

    pub(super) fn bucket_count(&self) -> usize {
        1 << self.bucket_bits
    }

    /// Every position of one bucket that shares its cell, and a few that do not, ascending.
    #[inline(always)]
    pub(super) fn sift(&mut self, bucket: usize) -> &[u64] {
        let positions = &mut self.buckets[bucket];
        // The first hash's leading bits chose the bucket, so they are shifted away.
        for multiplier in [HASHES[0] << self.bucket_bits, HASHES[1]] {
            let bits = (positions.len() * BITS_PER_POSITION).next_power_of_two().max(64);
            let (cell_bits, shift) = (self.cell_bits, 64 - bits.ilog2());
            let locate = |position: u64| {
                let hash = (position >> cell_bits).wrapping_mul(multiplier) >> shift;
                (hash as usize / 64, 1u64 << (hash % 64))
            };
            if self.met.len() < positions.len() {
                self.met.resize(positions.len(), 0);
            }
            self.bitmap.clear();
            self.bitmap.resize(bits / 64, 0);
            let (bitmap, met, all) = (&mut self.bitmap[..], &mut self.met[..], &mut positions[..]);

            let mut met_count = 0;
            for &position in &*all {
                let (word, bit) = locate(position);
                let seen = bitmap[word];
                met[met_count] = position;
                met_count += usize::from(seen & bit != 0);
                bitmap[word] = seen | bit;
            }
            bitmap.fill(0);
            for (word, bit) in met[..met_count].iter().copied().map(locate) {
                bitmap[word] |= bit;
            }
            let mut kept = 0;
            for index in 0..all.len() {
                let position = all[index];
                let (word, bit) = locate(position);
                all[kept] = position;
                kept += usize::from(bitmap[word] & bit != 0);
            }
            positions.truncate(kept);
        }
        positions.sort_unstable();
        positions
    }
}
