//! The two fields that shares live in.

use std::fmt::Debug;
use std::sync::LazyLock;

use packshare_kernels::{BinaryField, field};

use crate::Scheme;

/// The field of a [`Shares`](crate::Shares), as a type, so that mixing two does not compile.
pub trait Field: Copy + Debug {
    /// The same, as a value.
    const KIND: FieldKind;
}

/// The integers mod p = 2^61 − 1, which hold numbers. A word holds a party's share of one pack.
#[derive(Debug, Clone, Copy)]
pub struct Prime;

/// GF(2^m), whose slots hold bits: a sum is their XOR and a product their AND.
///
/// Shares are bit-sliced. A *group* is m words that hold a party's shares of 64 packs.
#[derive(Debug, Clone, Copy)]
pub struct Binary;

impl Field for Prime {
    const KIND: FieldKind = FieldKind::Prime;
}

impl Field for Binary {
    const KIND: FieldKind = FieldKind::Binary;
}

/// The packs in a group of binary shares.
pub(crate) const GROUP: usize = 64;

/// Which field, where that is known only at run time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FieldKind {
    /// See [`Prime`].
    Prime,
    /// See [`Binary`].
    Binary,
}

/// Arithmetic on a formula's coefficients. Binary ones are 0 or 1, so m does not matter.
impl FieldKind {
    pub(crate) fn integer(self, value: i64) -> u64 {
        match self {
            Self::Prime => field::from_signed(value),
            Self::Binary => value as u64 & 1,
        }
    }

    pub(crate) fn add(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Prime => field::add(a, b),
            Self::Binary => a ^ b,
        }
    }

    pub(crate) fn mul(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Prime => field::mul(a, b),
            Self::Binary => a & b,
        }
    }
}

/// Arithmetic on any elements of either field, for building public matrices.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Arithmetic {
    Prime,
    Binary(BinaryField),
}

impl Arithmetic {
    pub(crate) fn sub(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Prime => field::sub(a, b),
            Self::Binary(_) => a ^ b,
        }
    }

    pub(crate) fn mul(self, a: u64, b: u64) -> u64 {
        match self {
            Self::Prime => field::mul(a, b),
            Self::Binary(field) => field.mul(a, b),
        }
    }

    /// `1 / (a − b)`, for two different points of parties or slots.
    pub(crate) fn inverse_of_difference(self, a: u64, b: u64) -> u64 {
        // Points mod p are small integers, so one table holds the inverse of every difference.
        static INVERSES: LazyLock<Vec<u64>> =
            LazyLock::new(|| (0..2 * Scheme::MAX_PARTIES as u64).map(field::inverse).collect());
        match self {
            Self::Prime => {
                let difference = field::to_signed(field::sub(a, b));
                let magnitude = INVERSES[difference.unsigned_abs() as usize];
                if difference < 0 { field::neg(magnitude) } else { magnitude }
            }
            Self::Binary(field) => field.inverse(a ^ b),
        }
    }
}
