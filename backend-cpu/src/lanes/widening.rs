//! Products from 32×32→64-bit multiplications, for AVX2 and NEON.
//!
//! [`Multiply`] reduces a product to `a·b₀ + a′·b₁`. Here we also cut `a` and `a′` at bit 31, into a
//! low part below 2^31 and a high part below 2^30. The sum is then `low + 2^31·high`, with
//!
//! ```text
//! low  += a₀·b₀ + a′₀·b₁    which is below 2^31·2^31 + 2^31·2^30 = 3·2^61
//! high += a₁·b₀ + a′₁·b₁    which is below 2^30·2^31 + 2^30·2^30 = 1.5·2^61
//! ```
//!
//! Neither accumulator may reach 2^64, which is 8·2^61. After a fold it is at most 2^61 + 6. Two
//! products then bring `low` to at most 7·2^61 + 6, and four bring `high` to the same, while one more
//! could overflow either. So we fold `low` after every second product, and `high` after every fourth.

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
        // These are a₀, a₁, a′₀ and a′₁. Rotating by 31 swaps the top 31 bits of `a` with the bottom 30.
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
        // `low` has taken at most one product since its fold, so it is at most 4·2^61 + 6. The
        // rotation is below 2^61 + 2^34. Their sum is below 6·2^61, and so does not overflow.
        self.reduce(self.add(low, self.rotate(high, 31)))
    }
}
