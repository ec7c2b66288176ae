//! Arithmetic on single elements mod p = 2^61−1. An element is a `u64`, canonical when below p.

/// The number of bits in an element.
pub const BITS: u32 = 61;

/// The modulus, 2^61−1.
pub const P: u64 = (1 << BITS) - 1;

/// The canonical form of any `u64`.
#[inline]
pub const fn reduce(value: u64) -> u64 {
    // Since 2^61 is 1 mod p, the top three bits can be added to the low 61. The sum is at most
    // p + 7, so one subtraction makes it canonical.
    let folded = (value & P) + (value >> BITS);
    if folded >= P { folded - P } else { folded }
}

/// `a + b`, for canonical operands.
#[inline]
pub const fn add(a: u64, b: u64) -> u64 {
    let sum = a + b;
    if sum >= P { sum - P } else { sum }
}

/// `a − b`, for canonical operands.
#[inline]
pub const fn sub(a: u64, b: u64) -> u64 {
    add(a, P - b)
}

/// `−a`, for a canonical operand.
#[inline]
pub const fn neg(a: u64) -> u64 {
    sub(0, a)
}

/// `a · b`, for canonical operands.
#[inline]
pub const fn mul(a: u64, b: u64) -> u64 {
    // Since 2^61 is 1 mod p, the product is congruent to its low 61 bits plus the bits above them.
    // The former are at most p. The product is at most (p − 1)², so the latter are below p − 1.
    // Their sum is below 2p, which `add` reduces with one subtraction.
    let product = a as u128 * b as u128;
    add(product as u64 & P, (product >> BITS) as u64)
}

/// `base` to the power `exponent`.
pub const fn pow(mut base: u64, mut exponent: u64) -> u64 {
    let mut result = 1;
    while exponent > 0 {
        if exponent & 1 == 1 {
            result = mul(result, base);
        }
        base = mul(base, base);
        exponent >>= 1;
    }
    result
}

/// `1 / a`, and 0 for 0.
pub const fn inverse(a: u64) -> u64 {
    pow(a, P - 2)
}

/// `a^((p−3)/4)`. For a square `a = x²` other than 0 this is `±1/x`.
pub const fn inverse_sqrt(a: u64) -> u64 {
    pow(a, (P - 3) / 4)
}

/// The element that stands for a signed integer.
#[inline]
pub const fn from_signed(value: i64) -> u64 {
    let magnitude = reduce(value.unsigned_abs());
    if value < 0 { neg(magnitude) } else { magnitude }
}

/// The integer of least magnitude that a canonical element stands for.
#[inline]
pub const fn to_signed(element: u64) -> i64 {
    if element > P / 2 { element as i64 - P as i64 } else { element as i64 }
}

/// Whether every word is below p.
pub fn all_canonical(words: &[u64]) -> bool {
    // A word is below p when neither it nor its successor reaches 2^61. Without a branch this vectorises.
    #[inline(always)]
    fn check(words: &[u64]) -> bool {
        words.iter().fold(0, |seen, &word| seen | word | word.wrapping_add(1)) >> BITS == 0
    }

    // Every word that a party receives passes through here, so it is worth the wider vectors.
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn check_with_avx2(words: &[u64]) -> bool {
            check(words)
        }
        // SAFETY: the CPU has AVX2, as was just detected.
        return unsafe { check_with_avx2(words) };
    }
    check(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples() -> Vec<u64> {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [0, 1, 2, P / 2, P / 2 + 1, P - 2, P - 1];
        edges.into_iter().chain((0..60).map(|_| rng.u64(..P))).collect()
    }

    #[test]
    fn arithmetic_matches_wide_integers() {
        let p = u128::from(P);
        for a in samples() {
            for b in samples() {
                let (x, y) = (u128::from(a), u128::from(b));
                assert_eq!(u128::from(add(a, b)), (x + y) % p);
                assert_eq!(u128::from(sub(a, b)), (x + p - y) % p);
                assert_eq!(u128::from(mul(a, b)), x * y % p);
            }
        }
        for word in [P, P + 1, 2 * P, u64::MAX] {
            assert_eq!(reduce(word), word % P);
        }
    }

    #[test]
    fn inverses_invert() {
        for a in samples().into_iter().filter(|&a| a != 0) {
            assert_eq!(mul(a, inverse(a)), 1);
            assert_eq!(to_signed(mul(a, inverse_sqrt(mul(a, a)))).abs(), 1);
        }
    }

    #[test]
    fn signed_integers_round_trip() {
        for value in [0, 1, -1, (1 << 60) - 1, 1 - (1 << 60)] {
            assert_eq!(to_signed(from_signed(value)), value);
        }
    }

    #[test]
    fn words_from_p_up_are_not_canonical() {
        assert!(all_canonical(&samples()));
        for word in [P, P + 1, 1 << 63, u64::MAX] {
            for place in 0..samples().len() {
                let mut words = samples();
                words[place] = word;
                assert!(!all_canonical(&words));
            }
        }
    }
}
