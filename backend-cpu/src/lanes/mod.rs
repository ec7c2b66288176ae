//! What differs between instruction sets: a few operations on 64-bit lanes, and a way to multiply.
//!
//! Everything here, and every kernel built on it, is `#[inline(always)]`. Code gets to use the
//! instructions only by being inlined into [`Lanes::vectorize`].

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(test)]
#[path = "avx512/model.rs"]
mod avx512_model;
#[cfg(target_arch = "aarch64")]
mod neon;
mod widening;

use bytemuck::Pod;
use packshare_kernels::field::{BITS, P};

use crate::InstructionSet;

pub const WORDS_IN_CACHE_LINE: usize = 8;

/// Proof that this CPU has an instruction set.
#[derive(Clone, Copy)]
pub enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    #[cfg(test)]
    Avx512Model(avx512_model::Avx512),
}

impl Token {
    pub fn detect(set: InstructionSet) -> Option<Self> {
        match set {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => avx2::Avx2::try_new().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => avx512::Avx512::try_new().map(Self::Avx512),
            #[cfg(target_arch = "aarch64")]
            InstructionSet::Neon => pulp::aarch64::Neon::try_new().map(Self::Neon),
            _ => None,
        }
    }
}

/// Evaluates `$body` with `$lanes` bound to the [`Multiply`] inside a [`Token`].
macro_rules! with_lanes {
    ($token:expr, |$lanes:ident| $body:expr) => {
        match $token {
            #[cfg(target_arch = "x86_64")]
            $crate::lanes::Token::Avx2($lanes) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::lanes::Token::Avx512($lanes) => $body,
            #[cfg(target_arch = "aarch64")]
            $crate::lanes::Token::Neon($lanes) => $body,
            #[cfg(test)]
            $crate::lanes::Token::Avx512Model($lanes) => $body,
        }
    };
}
pub(crate) use with_lanes;

/// Wrapping integer arithmetic on a vector of `u64`.
pub trait Lanes: Copy + Send + Sync + 'static {
    type Vector: Pod + Send + Sync;

    /// The lanes in a vector.
    const COUNT: usize = size_of::<Self::Vector>() / size_of::<u64>();
    /// The rows of the largest tile of a product whose sums stay in registers, at most 6.
    const TILE_ROWS: usize;
    /// The vectors in each row of that tile.
    const TILE_VECTORS: usize;
    /// The vectors that an element-wise kernel keeps in registers.
    const ROW_VECTORS: usize;

    /// Runs `kernel`, compiled for this instruction set.
    fn vectorize<T>(self, kernel: impl FnOnce() -> T) -> T;

    fn splat(self, word: u64) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn and_lanes(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn shift_left(self, a: Self::Vector, bits: u32) -> Self::Vector;
    fn shift_right(self, a: Self::Vector, bits: u32) -> Self::Vector;

    /// The canonical form of lanes below 2p.
    fn reduce_once(self, a: Self::Vector) -> Self::Vector;

    /// `weight` in the lanes where `words` has every bit of `pattern` set, and 0 in the others.
    fn where_set(self, words: Self::Vector, pattern: u64, weight: u64) -> Self::Vector;

    /// `values` in each lane `i` for which bit `first + i` of `word` is set, and 0 in the others.
    /// `first` is below 64, and bits past the word count as clear.
    fn where_bits(self, word: u64, first: usize, values: Self::Vector) -> Self::Vector;

    /// Swaps each odd lane of the first vector with the even lane before it in the second, so that
    /// `[a₀ a₁ …]` and `[b₀ b₁ …]` become `[a₀ b₀ …]` and `[a₁ b₁ …]`.
    fn interleave(self, vectors: [Self::Vector; 2]) -> [Self::Vector; 2];

    /// The vector whose lanes `2i` and `2i + 1` are `pair(i)`.
    #[inline(always)]
    fn join_pairs(self, pair: impl Fn(usize) -> [u64; 2]) -> Self::Vector {
        let mut vector = self.splat(0);
        let pairs: &mut [[u64; 2]] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut vector));
        for (index, lanes) in pairs.iter_mut().enumerate() {
            *lanes = pair(index);
        }
        vector
    }

    #[inline(always)]
    fn and(self, a: Self::Vector, mask: u64) -> Self::Vector {
        self.and_lanes(a, self.splat(mask))
    }

    /// Hints that an address, which need not be valid, will be read soon.
    #[inline(always)]
    fn prefetch(self, _address: *const u64) {}

    /// The first [`COUNT`](Self::COUNT) words.
    #[inline(always)]
    fn load(self, words: &[u64]) -> Self::Vector {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[..Self::COUNT]))
    }

    #[inline(always)]
    fn store(self, words: &mut [u64], vector: Self::Vector) {
        words[..Self::COUNT].copy_from_slice(lanes_of(&vector));
    }

    /// As many words as there are or fit, then zeros.
    fn load_partial(self, words: &[u64]) -> Self::Vector;

    /// Stores as many lanes as there are or fit.
    #[inline(always)]
    fn store_partial(self, words: &mut [u64], vector: Self::Vector) {
        if words.len() >= Self::COUNT {
            return self.store(words, vector);
        }
        // A fixed trip count keeps this from becoming a call to memcpy.
        for (index, &lane) in lanes_of(&vector).iter().enumerate() {
            if let Some(word) = words.get_mut(index) {
                *word = lane;
            }
        }
    }

    /// Any lanes, brought to at most p + 7 without changing them mod p.
    ///
    /// Since 2^61 is 1 mod p, the top three bits, which are at most 7, can be added to the low 61.
    #[inline(always)]
    fn fold(self, a: Self::Vector) -> Self::Vector {
        self.add(self.and(a, P), self.shift_right(a, BITS))
    }

    /// The canonical form of any lanes.
    #[inline(always)]
    fn reduce(self, a: Self::Vector) -> Self::Vector {
        self.reduce_once(self.fold(a))
    }

    /// `p − a`, which is p rather than 0 for 0.
    #[inline(always)]
    fn negate(self, a: Self::Vector) -> Self::Vector {
        self.sub(self.splat(P), a)
    }

    /// `a · 2^bits` mod p for any lanes, below 2^61 + 2^(bits + 3).
    ///
    /// The bits that the shift moves to place 61 or above come back at the bottom, since 2^61 is 1
    /// mod p. A lane has 64 bits, so there are `bits + 3` of them.
    #[inline(always)]
    fn rotate(self, a: Self::Vector, bits: u32) -> Self::Vector {
        self.add(self.and(self.shift_left(a, bits), P), self.shift_right(a, BITS - bits))
    }
}

#[inline(always)]
pub fn lanes_of<V: Pod>(vector: &V) -> &[u64] {
    bytemuck::cast_slice(std::slice::from_ref(vector))
}

/// An operand of a product, cut into the parts that the four multiplications take.
pub type Factor<S> = [<S as Lanes>::Vector; 4];

/// A sum of products in two accumulators. Part `i` of the factors goes to accumulator `i % 2`.
pub type Sum<S> = [<S as Lanes>::Vector; 2];

/// The most products that a [`Sum`] may take between [`Multiply::begin`] and [`Multiply::finish`].
pub const MAX_PRODUCTS: usize = 1024;

/// Sums of products mod p at four multiplications each, with the reduction left to the end.
///
/// We cut the right operand as `b = b₀ + 2^31·b₁`, with b₀ < 2^31 and b₁ < 2^30. We take the left
/// one twice, as `a` and as `a′ = 2^31·a mod p`, which is a rotation of its 61 bits. Then `a·b` is
/// congruent to `a·b₀ + a′·b₁`, which is below 2^92 + 2^91 where the full product has 122 bits.
/// Operands may be any 61-bit numbers, p included.
pub trait Multiply: Lanes {
    /// The parts of a left operand.
    fn left(self, a: Self::Vector) -> Factor<Self>;

    /// The parts of a right operand. They are cheap enough to make inside the innermost loop.
    fn right(self, b: Self::Vector) -> Factor<Self>;

    /// A sum that starts at a canonical value.
    fn begin(self, value: Self::Vector) -> Sum<Self>;

    /// One of the four multiplications of a product, added to its accumulator.
    fn multiply_part(
        self,
        part: usize,
        accumulator: Self::Vector,
        left: Self::Vector,
        right: Self::Vector,
    ) -> Self::Vector;

    /// Makes room in the sums. It must follow every product, which `step` counts from 0.
    fn carry(self, sums: &mut [Sum<Self>], step: usize);

    /// The canonical value of a sum.
    fn finish(self, sum: Sum<Self>) -> Self::Vector;

    /// Adds a whole product to a sum.
    #[inline(always)]
    fn multiply_add(self, sum: &mut Sum<Self>, left: Factor<Self>, right: Self::Vector) {
        let right = self.right(right);
        for part in 0..4 {
            sum[part % 2] = self.multiply_part(part, sum[part % 2], left[part], right[part]);
        }
    }

    /// One canonical product.
    #[inline(always)]
    fn multiply(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
        let mut sum = self.begin(self.splat(0));
        self.multiply_add(&mut sum, self.left(a), b);
        self.finish(sum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Operands that make each limb, and each part that a method rounds away, largest or smallest.
    fn extremes() -> Vec<u64> {
        let masks = [0, 1, 9, 21, 30, 31, 39, 40, 52].map(|bits| (1 << bits) - 1);
        masks.into_iter().flat_map(|mask| [mask, mask + 1, P - mask]).collect()
    }

    fn repeated_product<S: Multiply>(lanes: S, start: u64, a: u64, b: u64, count: usize) -> u64 {
        let mut sums = [lanes.begin(lanes.splat(start))];
        for step in 0..count {
            lanes.multiply_add(&mut sums[0], lanes.left(lanes.splat(a)), lanes.splat(b));
            lanes.carry(&mut sums, step);
        }
        lanes_of(&lanes.finish(sums[0]))[S::COUNT - 1]
    }

    #[test]
    fn sums_are_exact_up_to_their_limit() {
        let mut rng = fastrand::Rng::with_seed(1);
        let operands = [extremes(), (0..20).map(|_| rng.u64(..P)).collect()].concat();
        let pairs = || operands.iter().flat_map(|&a| operands.iter().map(move |&b| (a, b)));
        let detected = InstructionSet::ALL.iter().filter_map(|&set| Token::detect(set));
        for token in detected.chain([Token::Avx512Model(Default::default())]) {
            for count in [0, 1, 2, 3, 4, 5, 7, MAX_PRODUCTS - 1, MAX_PRODUCTS] {
                for (a, b) in pairs() {
                    let product = u128::from(a) * u128::from(b) % u128::from(P);
                    let expected = (u128::from(P - 1) + product * count as u128) % u128::from(P);
                    let sum = with_lanes!(token, |s| repeated_product(s, P - 1, a, b, count));
                    assert_eq!(u128::from(sum), expected, "{count} times {a:#x} · {b:#x}");
                }
            }
        }
    }
}
