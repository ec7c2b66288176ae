//! Products from 32×32→64-bit multiplications, for AVX2 and NEON.
//!
//! `a` and `a′` are cut at bit 31 like `b`, so that the sum is `low + 2^31·high` with
//!
//! ```text
//! low  += a₀·b₀ + a′₀·b₁  <  2^62 + 2^61
//! high += a₁·b₀ + a′₁·b₁  <  2^61 + 2^60
//! ```
//!
//! A folded accumulator is at most 2^61 + 6. That leaves room below 2^64 for two products in `low`
//! and four in `high`, and then each is folded again.

use super::{Factor, Lanes, Multiply, Sum};

pub trait Widening: Lanes {
    /// `accumulator + a·b`, of which only the low 32 bits of `a` and `b` count.
    fn multiply_add_32(
        self,
        accumulator: Self::Vector,
        a: Self::Vector,
        b: Self::Vector,
    ) -> Self::Vector;
}

const LOW_30: u64 = (1 << 30) - 1;
const LOW_31: u64 = (1 << 31) - 1;

impl<S: Widening> Multiply for S {
    #[inline(always)]
    fn left(self, a: S::Vector) -> Factor<S> {
        // The rotation swaps the top 31 bits with the bottom 30.
        [self.and(a, LOW_31), self.shift_right(a, 31), self.shift_right(a, 30), self.and(a, LOW_30)]
    }

    #[inline(always)]
    fn right(self, b: S::Vector) -> Factor<S> {
        let (low, high) = (self.and(b, LOW_31), self.shift_right(b, 31));
        [low, low, high, high]
    }

    #[inline(always)]
    fn begin(self, value: S::Vector) -> Sum<S> {
        [value, self.splat(0)]
    }

    #[inline(always)]
    fn multiply_part(self, _: usize, sum: S::Vector, a: S::Vector, b: S::Vector) -> S::Vector {
        self.multiply_add_32(sum, a, b)
    }

    #[inline(always)]
    fn carry(self, sums: &mut [Sum<S>], step: usize) {
        if step % 2 == 1 {
            for [low, _] in &mut *sums {
                *low = self.fold(*low);
            }
            if step % 4 == 3 {
                for [_, high] in sums {
                    *high = self.fold(*high);
                }
            }
        }
    }

    #[inline(always)]
    fn finish(self, [low, high]: Sum<S>) -> S::Vector {
        // `low` holds at most one product since it was folded, so this is below 2^63 + 2^62.
        self.reduce(self.add(low, self.rotate(high, 31)))
    }
}
