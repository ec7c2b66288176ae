//! The kinds of polynomial that one party deals to the others.

use packshare_kernels::field;

use crate::field::FieldKind;
use crate::{Scheme, lagrange};

/// The slots that hold a secret. With `One`, the sharing is plain Shamir at that slot's point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Slots {
    All,
    One(usize),
}

impl Slots {
    pub(crate) fn points(self, scheme: Scheme, field: FieldKind) -> Vec<u64> {
        match self {
            Self::All => scheme.slot_points(field),
            Self::One(slot) => vec![scheme.slot_points(field)[slot]],
        }
    }

    pub(crate) fn count(self, scheme: Scheme) -> usize {
        match self {
            Self::All => scheme.packing(),
            Self::One(_) => 1,
        }
    }
}

/// A set of polynomials, from which a dealer draws uniformly.
///
/// Every degree of freedom is the share of one of the dealer's next peers on the ring, which both
/// take from their pairwise PRG. Only the remaining shares are computed and sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Shape {
    /// Any polynomial of this degree.
    Random { degree: usize },
    /// Top degree, and 0 in these slots.
    Zero(Slots),
    /// Top degree, with slots that sum to 0. Only mod p.
    ZeroSum,
    /// Given values in these slots.
    Given { degree: usize, slots: Slots },
    /// Degree `d`, with one given value in every slot. Only mod p.
    Replicated,
    /// Degree `d`, with a given bit in each slot. Only in the binary field, where the dealer
    /// supplies one word of bits for each group.
    Bits,
}

/// A shape in a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Sharing {
    pub field: FieldKind,
    pub shape: Shape,
}

impl Shape {
    /// The ordinary sharing: `k` given values at degree `d`.
    pub(crate) fn packed(scheme: Scheme) -> Self {
        Self::Given { degree: scheme.degree(), slots: Slots::All }
    }

    pub(crate) fn degree(self, scheme: Scheme) -> usize {
        match self {
            Self::Random { degree } | Self::Given { degree, .. } => degree,
            Self::Zero(_) | Self::ZeroSum => scheme.top_degree(),
            Self::Replicated | Self::Bits => scheme.degree(),
        }
    }

    /// How many peers take their share from the PRG.
    pub(crate) fn seeded(self, scheme: Scheme) -> usize {
        let constraints = match self {
            Self::Random { .. } => 0,
            Self::Zero(slots) | Self::Given { slots, .. } => slots.count(scheme),
            Self::ZeroSum => 1,
            Self::Replicated | Self::Bits => scheme.packing(),
        };
        self.degree(scheme) + 1 - constraints
    }

    /// How many peers are sent their share.
    pub(crate) fn sent(self, scheme: Scheme) -> usize {
        scheme.parties() - 1 - self.seeded(scheme)
    }

    /// How many values the dealer supplies.
    pub(crate) fn values(self, scheme: Scheme) -> usize {
        match self {
            Self::Random { .. } | Self::Zero(_) | Self::ZeroSum => 0,
            Self::Given { slots, .. } => slots.count(scheme),
            Self::Replicated => 1,
            Self::Bits => scheme.packing(),
        }
    }
}

impl Sharing {
    pub(crate) const BITS: Self = Self { field: FieldKind::Binary, shape: Shape::Bits };

    pub(crate) const fn prime(shape: Shape) -> Self {
        Self { field: FieldKind::Prime, shape }
    }

    /// The words in one unit of each row of values that the dealer supplies.
    pub(crate) fn value_unit(self, scheme: Scheme) -> usize {
        if self.shape == Shape::Bits { 1 } else { scheme.unit(self.field) }
    }

    /// Takes the seeded shares and then the values to the other shares. Shares are in ring order,
    /// so the dealer's own comes last.
    pub(crate) fn matrix(self, scheme: Scheme, dealer: usize) -> Vec<Vec<u64>> {
        let Self { field, shape } = self;
        let mut ring = scheme.party_points(field);
        ring.rotate_left(dealer + 1);
        let (seeded, computed) = ring.split_at(shape.seeded(scheme));
        let pinned = match shape {
            Shape::Random { .. } => Vec::new(),
            Shape::Zero(slots) | Shape::Given { slots, .. } => slots.points(scheme, field),
            Shape::Replicated | Shape::Bits => scheme.slot_points(field),
            Shape::ZeroSum => {
                let mut weights = lagrange::slot_sum(scheme);
                weights.rotate_left(dealer + 1);
                let own = field::neg(field::inverse(weights[seeded.len()]));
                return vec![weights[..seeded.len()].iter().map(|&w| field::mul(w, own)).collect()];
            }
        };
        let known = [seeded, &pinned].concat();
        let mut rows = lagrange::interpolation(scheme.arithmetic(field), &known, computed);
        for row in &mut rows {
            if shape == Shape::Replicated {
                row[seeded.len()] = row[seeded.len()..].iter().copied().fold(0, field::add);
            }
            row.truncate(seeded.len() + shape.values(scheme));
        }
        rows
    }
}
