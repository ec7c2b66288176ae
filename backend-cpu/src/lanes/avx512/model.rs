//! A software model of the AVX-512 instructions that `operations.rs` uses, so that any CPU can test
//! the IFMA arithmetic and every kernel at eight lanes. Each method has its instruction's name.
//!
//! No method is inlined, or the unrolled kernels would take minutes to compile.

#![allow(non_camel_case_types)]

use std::array::from_fn;

#[allow(clippy::duplicate_mod, reason = "the model must run the very code that the hardware runs")]
#[path = "operations.rs"]
mod operations;

type __m512i = [u64; 8];
type __mmask8 = u8;
const _MM_HINT_T1: i32 = 2;

#[derive(Clone, Copy, Default)]
pub struct Avx512 {
    sse: Instructions,
    f: Instructions,
    ifma: Instructions,
}

impl Avx512 {
    fn vectorize<T>(self, kernel: impl FnOnce() -> T) -> T {
        kernel()
    }
}

#[derive(Clone, Copy, Default)]
struct Instructions;

/// Defines instructions whose result has, in lane `$lane`, the value of an expression.
macro_rules! lane_wise {
    ($lane:ident: $($name:ident($($operand:ident: $kind:ty),*) = $value:expr;)*) => {$(
        #[inline(never)]
        fn $name(self, $($operand: $kind),*) -> __m512i {
            from_fn(|$lane| $value)
        }
    )*};
}

const LOW_52: u64 = (1 << 52) - 1;

/// The 104-bit product of the low 52 bits of two lanes.
fn product(a: u64, b: u64) -> u128 {
    u128::from(a & LOW_52) * u128::from(b & LOW_52)
}

fn is_set(mask: __mmask8, lane: usize) -> bool {
    mask >> lane & 1 == 1
}

fn mask_of(test: impl Fn(usize) -> bool) -> __mmask8 {
    (0..8).map(|lane| u8::from(test(lane)) << lane).sum()
}

impl Instructions {
    lane_wise! {
        i:
        _mm512_add_epi64(a: __m512i, b: __m512i) = a[i].wrapping_add(b[i]);
        _mm512_sub_epi64(a: __m512i, b: __m512i) = a[i].wrapping_sub(b[i]);
        _mm512_and_si512(a: __m512i, b: __m512i) = a[i] & b[i];
        _mm512_xor_si512(a: __m512i, b: __m512i) = a[i] ^ b[i];
        _mm512_min_epu64(a: __m512i, b: __m512i) = a[i].min(b[i]);
        _mm512_sllv_epi64(a: __m512i, bits: __m512i) = if bits[i] < 64 { a[i] << bits[i] } else { 0 };
        _mm512_srlv_epi64(a: __m512i, bits: __m512i) = if bits[i] < 64 { a[i] >> bits[i] } else { 0 };
        _mm512_maskz_mov_epi64(mask: __mmask8, a: __m512i) = if is_set(mask, i) { a[i] } else { 0 };
        _mm512_unpacklo_epi64(a: __m512i, b: __m512i) = [a, b][i % 2][i & !1];
        _mm512_unpackhi_epi64(a: __m512i, b: __m512i) = [a, b][i % 2][i | 1];
        _mm512_madd52lo_epu64(sum: __m512i, a: __m512i, b: __m512i) =
            sum[i].wrapping_add(product(a[i], b[i]) as u64 & LOW_52);
        _mm512_madd52hi_epu64(sum: __m512i, a: __m512i, b: __m512i) =
            sum[i].wrapping_add((product(a[i], b[i]) >> 52) as u64);
    }

    fn _mm_prefetch<const HINT: i32>(self, _: *const i8) {}

    #[inline(never)]
    fn _mm512_set1_epi64(self, word: i64) -> __m512i {
        [word as u64; 8]
    }

    #[inline(never)]
    fn _mm512_cmpeq_epi64_mask(self, a: __m512i, b: __m512i) -> __mmask8 {
        mask_of(|i| a[i] == b[i])
    }

    #[inline(never)]
    fn _mm512_test_epi64_mask(self, a: __m512i, b: __m512i) -> __mmask8 {
        mask_of(|i| a[i] & b[i] != 0)
    }

    /// # Safety
    ///
    /// The lanes in `mask` must be readable.
    #[inline(never)]
    unsafe fn _mm512_maskz_loadu_epi64(self, mask: __mmask8, address: *const i64) -> __m512i {
        // SAFETY: only lanes in the mask are read.
        from_fn(|i| if is_set(mask, i) { unsafe { *address.add(i) as u64 } } else { 0 })
    }

    /// # Safety
    ///
    /// The lanes in `mask` must be writable.
    #[inline(never)]
    unsafe fn _mm512_mask_storeu_epi64(self, address: *mut i64, mask: __mmask8, a: __m512i) {
        for i in (0..8).filter(|&i| is_set(mask, i)) {
            // SAFETY: only lanes in the mask are written.
            unsafe { *address.add(i) = a[i] as i64 };
        }
    }
}
