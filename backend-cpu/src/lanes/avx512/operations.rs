//! The operations on eight lanes, with products from the 52-bit multiply-adds of AVX-512 IFMA.
//!
//! As [`Multiply`] explains, we want the sum `R = Σ a·b₀ + a′·b₁` mod p. It has over 100 bits, so we
//! never form it. We keep two accumulators, from which it can be recovered:
//!
//! - `low` equals R mod 2^52. The instruction for the low half of a product gives that directly.
//! - `high` is an estimate of R / 2^40. It adds the high halves of `(a >> 9)·(b₀ << 21)` and of
//!   `(a′ >> 9)·(b₁ << 21)`, and a high half divides by 2^52, so each is scaled by 2^(21 − 9 − 52).
//!
//! The estimate only ever rounds down, so it never exceeds R / 2^40. How far can it fall short?
//! Cutting nine bits from `a` loses less than 2^9·b₀ / 2^40, which is below 1 because b₀ < 2^31.
//! Cutting them from `a′` loses less than ½, because b₁ < 2^30. Each of the two high halves drops a
//! fraction below 1. One product therefore loses less than 3.5, and the starting value less than 1.
//! After at most 1,024 products the loss is below 3,585, which is below 2^12, and so
//!
//! ```text
//! 0 ≤ R − 2^40·high < 2^52.
//! ```
//!
//! A number in that range is fixed by its value mod 2^52, which we have from `low`. Adding it to
//! 2^40·high gives R exactly.
//!
//! `low` may wrap, since only its lowest 52 bits count. `high` must not. One product adds less than
//! 2^52 + 2^51 to it, so 1,024 products and a starting value below 2^21 stay below 2^63.

use packshare_kernels::field::P;

use super::{__m512i, __mmask8, _MM_HINT_T1, Avx512};
use crate::lanes::{Factor, Lanes, MAX_PRODUCTS, Multiply, Sum};

const _: () = assert!(7 * MAX_PRODUCTS / 2 < 1 << (52 - 40));

/// The mask of the lanes that `words` can fill.
#[inline(always)]
fn lanes_within(words: &[u64]) -> __mmask8 {
    ((1_u32 << words.len().min(Avx512::COUNT)) - 1) as __mmask8
}

impl Lanes for Avx512 {
    type Vector = __m512i;

    const TILE_ROWS: usize = 6;
    const TILE_VECTORS: usize = 2;
    const ROW_VECTORS: usize = 8;

    #[inline(always)]
    fn vectorize<T>(self, kernel: impl FnOnce() -> T) -> T {
        Avx512::vectorize(self, kernel)
    }

    #[inline(always)]
    fn prefetch(self, address: *const u64) {
        self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
    }

    #[inline(always)]
    fn splat(self, word: u64) -> __m512i {
        self.f._mm512_set1_epi64(word as i64)
    }

    #[inline(always)]
    fn add(self, a: __m512i, b: __m512i) -> __m512i {
        self.f._mm512_add_epi64(a, b)
    }

    #[inline(always)]
    fn sub(self, a: __m512i, b: __m512i) -> __m512i {
        self.f._mm512_sub_epi64(a, b)
    }

    #[inline(always)]
    fn and_lanes(self, a: __m512i, b: __m512i) -> __m512i {
        self.f._mm512_and_si512(a, b)
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        self.f._mm512_xor_si512(a, b)
    }

    #[inline(always)]
    fn interleave(self, [a, b]: [__m512i; 2]) -> [__m512i; 2] {
        [self.f._mm512_unpacklo_epi64(a, b), self.f._mm512_unpackhi_epi64(a, b)]
    }

    #[inline(always)]
    fn where_bits(self, word: u64, first: usize, values: __m512i) -> __m512i {
        let bits = self.shift_left(bytemuck::cast([1_u64, 2, 4, 8, 16, 32, 64, 128]), first as u32);
        self.f._mm512_maskz_mov_epi64(self.f._mm512_test_epi64_mask(self.splat(word), bits), values)
    }

    #[inline(always)]
    fn shift_left(self, a: __m512i, bits: u32) -> __m512i {
        self.f._mm512_sllv_epi64(a, self.splat(bits.into()))
    }

    #[inline(always)]
    fn shift_right(self, a: __m512i, bits: u32) -> __m512i {
        self.f._mm512_srlv_epi64(a, self.splat(bits.into()))
    }

    #[inline(always)]
    fn reduce_once(self, a: __m512i) -> __m512i {
        self.f._mm512_min_epu64(a, self.sub(a, self.splat(P)))
    }

    #[inline(always)]
    fn where_set(self, words: __m512i, pattern: u64, weight: u64) -> __m512i {
        let set = self.f._mm512_cmpeq_epi64_mask(self.and(words, pattern), self.splat(pattern));
        self.f._mm512_maskz_mov_epi64(set, self.splat(weight))
    }

    #[inline(always)]
    fn load_partial(self, words: &[u64]) -> __m512i {
        // SAFETY: only lanes inside `words` are in the mask, and the others are not accessed.
        unsafe { self.f._mm512_maskz_loadu_epi64(lanes_within(words), words.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store_partial(self, words: &mut [u64], vector: __m512i) {
        let mask = lanes_within(words);
        // SAFETY: only lanes inside `words` are in the mask, and the others are not accessed.
        unsafe { self.f._mm512_mask_storeu_epi64(words.as_mut_ptr().cast(), mask, vector) }
    }
}

// The multiply-adds read only the low 52 bits of their operands, so nothing here masks the rest.
impl Multiply for Avx512 {
    #[inline(always)]
    fn left(self, a: __m512i) -> Factor<Self> {
        // Rotating gives a′ = 2^31·a − p·(a >> 30), and p is −1 mod 2^52. So mod 2^52, the product
        // a·b₀ + a′·b₁ equals a·b + (a >> 30)·b₁. Those are parts 0 and 2, which go to `low`.
        // Parts 1 and 3 go to `high`. The low 52 bits of part 3 are a′ >> 9.
        let top_of_rotated = self.add(self.shift_left(a, 22), self.shift_right(a, 39));
        [a, self.shift_right(a, 9), self.shift_right(a, 30), top_of_rotated]
    }

    #[inline(always)]
    fn right(self, b: __m512i) -> Factor<Self> {
        let high = self.shift_right(b, 31);
        [b, self.shift_left(b, 21), high, self.shift_left(high, 21)]
    }

    #[inline(always)]
    fn begin(self, value: __m512i) -> Sum<Self> {
        [value, self.shift_right(value, 40)]
    }

    #[inline(always)]
    fn multiply_part(self, part: usize, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
        match part % 2 {
            0 => self.ifma._mm512_madd52lo_epu64(sum, a, b),
            _ => self.ifma._mm512_madd52hi_epu64(sum, a, b),
        }
    }

    #[inline(always)]
    fn carry(self, _: &mut [Sum<Self>], _: usize) {}

    #[inline(always)]
    fn finish(self, [low, high]: Sum<Self>) -> __m512i {
        // The rotation is below 2^61 + 2^43 and the shortfall below 2^52, so their sum is below 2p.
        let shortfall = self.and(self.sub(low, self.shift_left(high, 40)), (1 << 52) - 1);
        self.reduce_once(self.add(self.rotate(high, 40), shortfall))
    }
}
