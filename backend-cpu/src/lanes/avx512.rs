//! Eight lanes on AVX-512, with products from its 52-bit multiply-adds.
//!
//! The sum `R = Σ a·b₀ + a′·b₁` is never formed. One accumulator, `low`, holds it mod 2^52. The other,
//! `high`, estimates `R / 2^40` from the top 52 bits of `a` and `a′`. The estimate never exceeds the
//! truth, and falls short by under 3.5 a product: 1 for each of two floors, and 1 and ½ for the nine
//! bits cut from `a` and `a′`. A starting value adds 1. So for up to 1,170 products
//!
//! ```text
//! 0 ≤ R − 2^40·high < 2^52
//! ```
//!
//! and `low` gives that difference exactly. `high` grows by under 1.5·2^52 a product, so it fits too.

use std::arch::x86_64::{__m512i, __mmask8, _MM_HINT_T1};

use packshare_kernels::field::P;

use super::{Factor, Lanes, MAX_PRODUCTS, Multiply, Sum};

const _: () = assert!(7 * MAX_PRODUCTS / 2 < 1 << (52 - 40));

pulp::simd_type! {
    pub struct Avx512 {
        sse: "sse",
        f: "avx512f",
        dq: "avx512dq",
        vl: "avx512vl",
        ifma: "avx512ifma",
    }
}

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
    fn and(self, a: __m512i, mask: u64) -> __m512i {
        self.f._mm512_and_si512(a, self.splat(mask))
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
        // a′ = 2^31·a − p·(a >> 30), so mod 2^52 the product is a·b + (a >> 30)·b₁.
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
        let shortfall = self.and(self.sub(low, self.shift_left(high, 40)), (1 << 52) - 1);
        self.reduce_once(self.add(self.rotate(high, 40), shortfall))
    }
}
