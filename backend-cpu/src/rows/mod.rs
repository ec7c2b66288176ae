//! The kernels that run along rows of shares. They are called often on little data, so none allocates.

mod combine;
mod inverse_sqrt;
mod transform;
mod weigh_bits;

pub use combine::combine;
pub use inverse_sqrt::inverse_sqrt;
pub use transform::transform;
pub use weigh_bits::weigh_bits;

use crate::lanes::Lanes;

/// Sums of numbers up to p, folded only as often as they must be.
pub struct PlainSums<S: Lanes, const V: usize> {
    sums: [S::Vector; V],
    room: u32,
}

impl<S: Lanes, const V: usize> PlainSums<S, V> {
    /// The numbers that can be added between folds. A folded sum is at most p + 7. Seven more bring
    /// it to at most 8p + 7, which is 2^64 − 1.
    const ROOM: u32 = 7;

    #[inline(always)]
    pub fn new(sums: [S::Vector; V]) -> Self {
        Self { sums, room: Self::ROOM }
    }

    /// Adds `addend` of each of `vectors`.
    #[inline(always)]
    pub fn add(
        &mut self,
        lanes: S,
        vectors: [S::Vector; V],
        addend: impl Fn(S::Vector) -> S::Vector,
    ) {
        if self.room == 0 {
            for sum in &mut self.sums {
                *sum = lanes.fold(*sum);
            }
            self.room = Self::ROOM;
        }
        self.room -= 1;
        for (sum, &vector) in self.sums.iter_mut().zip(&vectors) {
            *sum = lanes.add(*sum, addend(vector));
        }
    }

    #[inline(always)]
    pub fn finish(mut self, lanes: S) -> [S::Vector; V] {
        for sum in &mut self.sums {
            *sum = lanes.reduce(*sum);
        }
        self.sums
    }
}
