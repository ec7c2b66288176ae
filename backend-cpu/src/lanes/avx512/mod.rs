//! Eight lanes on AVX-512. The operations are in a file of their own, because tests compile that
//! same file a second time against a software model of the instructions.

mod operations;

use std::arch::x86_64::{__m512i, __mmask8, _MM_HINT_T1};

pulp::simd_type! {
    pub struct Avx512 {
        sse: "sse",
        f: "avx512f",
        dq: "avx512dq",
        vl: "avx512vl",
        ifma: "avx512ifma",
    }
}
