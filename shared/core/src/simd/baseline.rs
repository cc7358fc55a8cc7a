//! The portable back end: 128-bit vectors, which are SSE2 on x86-64 and NEON on ARM.

use wide::u16x8;

use super::{Backend, MAX_LANES, Splat};

#[derive(Clone, Copy)]
pub(crate) struct Baseline;

impl Backend for Baseline {
    type Vector = u16x8;
    const LANES: usize = 8;

    #[inline(never)]
    fn enter<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline(always)]
    fn splat(self, value: Splat) -> u16x8 {
        wide::bytemuck::cast(wide::u32x4::splat(value.0))
    }

    #[inline(always)]
    fn load(self, from: &[u16]) -> u16x8 {
        u16x8::from_array(*from.first_chunk().expect("a whole vector"))
    }

    #[inline(always)]
    fn store(self, vector: u16x8, to: &mut [u16; MAX_LANES]) {
        to[..Self::LANES].copy_from_slice(&vector.to_array());
    }

    #[inline(always)]
    fn add(self, a: u16x8, b: u16x8) -> u16x8 {
        a + b
    }

    #[inline(always)]
    fn mul_low(self, a: u16x8, b: u16x8) -> u16x8 {
        a * b
    }

    #[inline(always)]
    fn mul_high(self, a: u16x8, b: u16x8) -> u16x8 {
        a.mul_keep_high(b)
    }

    #[inline(always)]
    fn below(self, a: u16x8, b: u16x8) -> u32 {
        a.cast_signed().simd_lt(b.cast_signed()).to_bitmask()
    }

    #[inline(always)]
    fn count_below(self, counts: u16x8, a: u16x8, b: u16x8) -> u16x8 {
        counts - a.cast_signed().simd_lt(b.cast_signed()).cast_unsigned()
    }
}
