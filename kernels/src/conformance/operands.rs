//! Seeded operands for the suite.

use fastrand::Rng;

use crate::Write;
use crate::field::{BITS, P};

/// A kind of operand.
#[derive(Debug, Clone, Copy)]
pub enum Fill {
    Random,
    Zero,
    One,
    /// p−1, which fills every limb.
    Largest,
    /// Powers of two, their predecessors and the negatives of both, which sit on the edges of limbs.
    Edges,
}

use Fill::{Edges, Largest, One, Random, Zero};

/// The kinds of the two operands, for small shapes.
pub const EVERY_PAIR: &[(Fill, Fill)] = &[
    (Random, Random),
    (Largest, Largest),
    (Edges, Edges),
    (Zero, Random),
    (Largest, Zero),
    (One, Edges),
    (Largest, One),
];
/// The kinds for deep shapes, where sums grow largest.
pub const DEEP_PAIRS: &[(Fill, Fill)] = &[(Random, Random), (Largest, Largest)];
/// The kinds for shapes that are there for their tiling.
pub const RANDOM_PAIR: &[(Fill, Fill)] = &[(Random, Random)];

impl Fill {
    pub fn element(self, rng: &mut Rng) -> u64 {
        match self {
            Random => rng.u64(..P),
            Zero => 0,
            One => 1,
            Largest => P - 1,
            Edges => {
                let edge = (1 << rng.u32(..BITS)) - rng.u64(..2);
                if rng.bool() { edge } else { (P - edge) % P }
            }
        }
    }

    pub fn elements(self, rng: &mut Rng, count: usize) -> Vec<u64> {
        (0..count).map(|_| self.element(rng)).collect()
    }

    pub fn rows(self, rng: &mut Rng, rows: usize, length: usize) -> Vec<Vec<u64>> {
        (0..rows).map(|_| self.elements(rng, length)).collect()
    }

    /// What an output holds before a call: elements to add to, or words that must not be read.
    pub fn output(self, rng: &mut Rng, count: usize, write: Write) -> Vec<u64> {
        match write {
            Write::Add => self.elements(rng, count),
            Write::Replace => stale(count),
        }
    }
}

/// Words that are not canonical, so that one left in an output shows.
pub fn stale(count: usize) -> Vec<u64> {
    vec![u64::MAX - 2; count]
}

pub fn borrow(rows: &[Vec<u64>]) -> Vec<&[u64]> {
    rows.iter().map(Vec::as_slice).collect()
}

/// Cuts `words` into `count` rows. They adjoin, so a store past the end of one damages the next.
pub fn split(mut words: &mut [u64], count: usize) -> Vec<&mut [u64]> {
    let length = words.len().checked_div(count).unwrap_or(0);
    (0..count).filter_map(|_| words.split_off_mut(..length)).collect()
}
