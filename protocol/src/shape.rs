//! The kinds of polynomial that one party deals to the others.

use packshare_kernels::field;

use crate::{Scheme, lagrange};

/// The slots that hold a secret. With `One`, the sharing is plain Shamir at that slot's point.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Slots {
    All,
    One(usize),
}

impl Slots {
    pub(crate) fn points(self, scheme: Scheme) -> Vec<i64> {
        match self {
            Self::All => scheme.slot_points(),
            Self::One(slot) => vec![scheme.slot_points()[slot]],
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
    /// Top degree, with slots that sum to 0.
    ZeroSum,
    /// Given values in these slots.
    Given { degree: usize, slots: Slots },
    /// Degree `d`, with one given value in every slot.
    Replicated,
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
            Self::Replicated => scheme.degree(),
        }
    }

    /// How many peers take their share from the PRG.
    pub(crate) fn seeded(self, scheme: Scheme) -> usize {
        let constraints = match self {
            Self::Random { .. } => 0,
            Self::Zero(slots) | Self::Given { slots, .. } => slots.count(scheme),
            Self::ZeroSum => 1,
            Self::Replicated => scheme.packing(),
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
        }
    }

    /// Takes the seeded shares and then the values to the other shares. Shares are in ring order,
    /// so the dealer's own comes last.
    pub(crate) fn matrix(self, scheme: Scheme, dealer: usize) -> Vec<Vec<u64>> {
        let mut ring = scheme.party_points();
        ring.rotate_left(dealer + 1);
        let (seeded, computed) = ring.split_at(self.seeded(scheme));
        let pinned = match self {
            Self::Random { .. } => Vec::new(),
            Self::Zero(slots) | Self::Given { slots, .. } => slots.points(scheme),
            Self::Replicated => scheme.slot_points(),
            Self::ZeroSum => {
                let mut weights = lagrange::slot_sum(scheme);
                weights.rotate_left(dealer + 1);
                let own = field::neg(field::inverse(weights[seeded.len()]));
                return vec![weights[..seeded.len()].iter().map(|&w| field::mul(w, own)).collect()];
            }
        };
        let mut rows = lagrange::interpolation(&[seeded, &pinned].concat(), computed);
        for row in &mut rows {
            if self == Self::Replicated {
                row[seeded.len()] = row[seeded.len()..].iter().copied().fold(0, field::add);
            }
            row.truncate(seeded.len() + self.values(scheme));
        }
        rows
    }
}
