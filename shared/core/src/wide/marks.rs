//! Turns masks into the numbers of their set bits, without a branch that depends on them.

#[derive(Default)]
pub(super) struct Marks {
    /// The masks that still have a bit set, each with the number of its lowest bit.
    pending: Vec<(u64, u32)>,
    numbers: Vec<u32>,
}

impl Marks {
    /// The numbers of the set bits of `masks`, in no particular order.
    #[inline(always)]
    pub(super) fn list(&mut self, masks: impl ExactSizeIterator<Item = u64>) -> &[u32] {
        if self.pending.len() < masks.len() {
            self.pending.resize(masks.len(), (0, 0));
        }
        let (pending, mut count, mut listed) = (&mut self.pending[..], 0, 0);
        for (index, mask) in masks.enumerate() {
            pending[count] = (mask, 64 * index as u32);
            count += usize::from(mask != 0);
        }
        // Each round takes one bit from every mask.
        while count > 0 {
            if self.numbers.len() < listed + count {
                self.numbers.resize(2 * (listed + count), 0);
            }
            let (pending, mut kept) = (&mut pending[..count], 0);
            for (index, number) in self.numbers[listed..listed + count].iter_mut().enumerate() {
                let (mask, first) = pending[index];
                let rest = mask & mask.wrapping_sub(1);
                (*number, pending[kept]) = (first + mask.trailing_zeros(), (rest, first));
                kept += usize::from(rest != 0);
            }
            (listed, count) = (listed + count, kept);
        }
        &self.numbers[..listed]
    }
}
