//! Two lanes on NEON.

use std::arch::aarch64::uint64x2_t;

use bytemuck::cast;
use packshare_kernels::field::P;
use pulp::aarch64::Neon;

use super::Lanes;
use super::widening::Widening;

impl Lanes for Neon {
    type Vector = uint64x2_t;

    const TILE_ROWS: usize = 3;
    const TILE_VECTORS: usize = 4;
    const ROW_VECTORS: usize = 8;

    #[inline(always)]
    fn vectorize<T>(self, kernel: impl FnOnce() -> T) -> T {
        Neon::vectorize(self, kernel)
    }

    #[inline(always)]
    fn splat(self, word: u64) -> uint64x2_t {
        cast([word; 2])
    }

    #[inline(always)]
    fn add(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        self.neon.vaddq_u64(a, b)
    }

    #[inline(always)]
    fn sub(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        self.neon.vsubq_u64(a, b)
    }

    #[inline(always)]
    fn and_lanes(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        self.neon.vandq_u64(a, b)
    }

    #[inline(always)]
    fn xor(self, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        self.neon.veorq_u64(a, b)
    }

    #[inline(always)]
    fn interleave(self, [a, b]: [uint64x2_t; 2]) -> [uint64x2_t; 2] {
        [self.neon.vzip1q_u64(a, b), self.neon.vzip2q_u64(a, b)]
    }

    #[inline(always)]
    fn where_bits(self, word: u64, first: usize, values: uint64x2_t) -> uint64x2_t {
        let bits = self.shift_left(cast([1_u64, 2]), first as u32);
        self.and_lanes(self.neon.vtstq_u64(self.splat(word), bits), values)
    }

    #[inline(always)]
    fn shift_left(self, a: uint64x2_t, bits: u32) -> uint64x2_t {
        self.neon.vshlq_u64(a, cast([i64::from(bits); 2]))
    }

    #[inline(always)]
    fn shift_right(self, a: uint64x2_t, bits: u32) -> uint64x2_t {
        self.neon.vshlq_u64(a, cast([-i64::from(bits); 2]))
    }

    #[inline(always)]
    fn reduce_once(self, a: uint64x2_t) -> uint64x2_t {
        self.sub(a, self.and(self.neon.vcgeq_u64(a, self.splat(P)), P))
    }

    #[inline(always)]
    fn where_set(self, words: uint64x2_t, pattern: u64, weight: u64) -> uint64x2_t {
        self.and(self.neon.vceqq_u64(self.and(words, pattern), self.splat(pattern)), weight)
    }

    #[inline(always)]
    fn load_partial(self, words: &[u64]) -> uint64x2_t {
        match *words {
            [] => self.splat(0),
            [word] => cast([word, 0]),
            _ => self.load(words),
        }
    }
}

impl Widening for Neon {
    #[inline(always)]
    fn multiply_add_32(self, accumulator: uint64x2_t, a: uint64x2_t, b: uint64x2_t) -> uint64x2_t {
        self.neon.vmlal_u32(accumulator, self.neon.vmovn_u64(a), self.neon.vmovn_u64(b))
    }
}
