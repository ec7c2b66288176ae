//! Four lanes on AVX2.

use std::arch::x86_64::{__m256i, _MM_HINT_T1};

use bytemuck::cast;
use packshare_kernels::field::P;

use super::Lanes;
use super::widening::Widening;

pulp::simd_type! {
    pub struct Avx2 {
        sse: "sse",
        avx: "avx",
        avx2: "avx2",
    }
}

impl Lanes for Avx2 {
    type Vector = __m256i;

    const TILE_ROWS: usize = 5;
    const TILE_VECTORS: usize = 1;
    const ROW_VECTORS: usize = 4;

    #[inline(always)]
    fn vectorize<T>(self, kernel: impl FnOnce() -> T) -> T {
        Avx2::vectorize(self, kernel)
    }

    #[inline(always)]
    fn prefetch(self, address: *const u64) {
        self.sse._mm_prefetch::<_MM_HINT_T1>(address.cast());
    }

    #[inline(always)]
    fn splat(self, word: u64) -> __m256i {
        self.avx._mm256_set1_epi64x(word as i64)
    }

    #[inline(always)]
    fn add(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_add_epi64(a, b)
    }

    #[inline(always)]
    fn sub(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_sub_epi64(a, b)
    }

    #[inline(always)]
    fn and_lanes(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_and_si256(a, b)
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_xor_si256(a, b)
    }

    #[inline(always)]
    fn interleave(self, [a, b]: [__m256i; 2]) -> [__m256i; 2] {
        [self.avx2._mm256_unpacklo_epi64(a, b), self.avx2._mm256_unpackhi_epi64(a, b)]
    }

    #[inline(always)]
    fn where_bits(self, word: u64, first: usize, values: __m256i) -> __m256i {
        // Each lane's bit is moved to the sign, which the blend picks by.
        let distances = self.sub(cast([63_u64, 62, 61, 60]), self.splat(first as u64));
        let signs = self.avx2._mm256_sllv_epi64(self.splat(word), distances);
        cast(self.avx._mm256_blendv_pd(cast(self.splat(0)), cast(values), cast(signs)))
    }

    #[inline(always)]
    fn shift_left(self, a: __m256i, bits: u32) -> __m256i {
        self.avx2._mm256_sllv_epi64(a, self.splat(bits.into()))
    }

    #[inline(always)]
    fn shift_right(self, a: __m256i, bits: u32) -> __m256i {
        self.avx2._mm256_srlv_epi64(a, self.splat(bits.into()))
    }

    #[inline(always)]
    fn reduce_once(self, a: __m256i) -> __m256i {
        // The blend picks by the sign bit, which is set where the subtraction borrowed.
        let less = cast(self.sub(a, self.splat(P)));
        cast(self.avx._mm256_blendv_pd(less, cast(a), less))
    }

    #[inline(always)]
    fn load_partial(self, words: &[u64]) -> __m256i {
        let indices = self.avx._mm256_setr_epi64x(0, 1, 2, 3);
        let mask = self.avx2._mm256_cmpgt_epi64(self.splat(words.len() as u64), indices);
        // SAFETY: only lanes inside `words` are in the mask, and the others are not accessed.
        unsafe { self.avx2._mm256_maskload_epi64(words.as_ptr().cast(), mask) }
    }

    #[inline(always)]
    fn where_set(self, words: __m256i, pattern: u64, weight: u64) -> __m256i {
        self.and(
            self.avx2._mm256_cmpeq_epi64(self.and(words, pattern), self.splat(pattern)),
            weight,
        )
    }
}

impl Widening for Avx2 {
    #[inline(always)]
    fn multiply_add_32(self, accumulator: __m256i, a: __m256i, b: __m256i) -> __m256i {
        self.add(accumulator, self.avx2._mm256_mul_epu32(a, b))
    }
}
