//! The parameters of a packed sharing.

use packshare_kernels::{BinaryField, field};
use packshare_plan::Plan;

use crate::Error;
use crate::field::{Arithmetic, FieldKind};

/// `n` parties, of which any `t` learn nothing, sharing `k` secrets on each polynomial.
///
/// Mod p, party `i` of the cluster holds the polynomial's value at `i + 1`, and slot `j` is its
/// value at `−j`. Binary shares never outlive a run, so there the points are simply 0 to `n − 1`
/// for the parties that take part, and the next `k` for the slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Scheme {
    parties: usize,
    threshold: usize,
    /// How many of the parties may be absent from a run.
    spare: usize,
    /// Bit `i` is set if party `i` of the cluster takes part.
    members: [u64; 4],
}

impl Scheme {
    /// The most parties that a scheme may have.
    pub const MAX_PARTIES: usize = 255;

    /// All that sets it apart from another scheme.
    pub(crate) fn describing_numbers(self) -> impl Iterator<Item = u64> {
        let Self { parties, threshold, spare, members } = self;
        [parties, threshold, spare].map(|count| count as u64).into_iter().chain(members)
    }

    /// Checks that `1 ≤ threshold < parties / 2`.
    pub fn new(parties: usize, threshold: usize) -> Result<Self, Error> {
        Self::with_spares(parties, threshold, 0)
    }

    /// A sharing among `parties` on which any [group](Self::group) of `parties − spare` can compute.
    pub fn with_spares(parties: usize, threshold: usize, spare: usize) -> Result<Self, Error> {
        if !(3..=Self::MAX_PARTIES).contains(&parties) {
            return Err(Error::Parties(parties));
        }
        let max_spare = ((parties - 1) / 2).min(parties - 3);
        if spare > max_spare {
            return Err(Error::Spares { parties, spare, max: max_spare });
        }
        let max = (parties - spare - 1) / 2;
        match spare {
            _ if (1..=max).contains(&threshold) => {
                Ok(Self { parties, threshold, spare, members: bit_set(0..parties) })
            }
            0 => Err(Error::Threshold { parties, threshold, max }),
            _ => Err(Error::ThresholdWithSpares { parties, spare, threshold, max }),
        }
    }

    /// The scheme by which `members` compute on this one's shares without the spare parties.
    ///
    /// `members` are `parties − spare` ascending indices. Party `i` of the result is `members[i]`.
    pub fn group(self, members: &[usize]) -> Result<Self, Error> {
        let (size, all) = (self.parties - self.spare, self.members().collect::<Vec<_>>());
        let ascending = members.is_sorted_by(|a, b| a < b);
        if members.len() != size || !ascending || members[size - 1] >= self.parties {
            return Err(Error::Group { size, parties: self.parties });
        }
        let members = bit_set(members.iter().map(|&member| all[member]));
        Ok(Self { parties: size, spare: 0, members, ..self })
    }

    /// Just under a third of the parties.
    pub fn default_threshold(parties: usize) -> usize {
        (parties.saturating_sub(1) / 3).max(1)
    }

    /// `n`.
    pub fn parties(self) -> usize {
        self.parties
    }

    /// `t`.
    pub fn threshold(self) -> usize {
        self.threshold
    }

    /// How many of the parties may be absent from a run.
    pub fn spare(self) -> usize {
        self.spare
    }

    /// `k`. With `k = 1` this is plain Shamir sharing.
    pub fn packing(self) -> usize {
        self.degree() - self.threshold + 1
    }

    /// `d`, the highest degree at which two sharings can still be multiplied without the spares.
    pub fn degree(self) -> usize {
        (self.parties - self.spare - 1) / 2
    }

    /// The highest degree that the parties can interpolate, which is at least `2d`.
    pub(crate) fn top_degree(self) -> usize {
        self.parties - 1
    }

    /// The smallest binary field with a point for each party and each slot.
    pub(crate) fn binary_field(self) -> BinaryField {
        let bits = (self.parties + self.packing()).next_power_of_two().ilog2();
        BinaryField::new(bits).expect("3 to 255 parties and their slots need 2 to 9 bits")
    }

    pub(crate) fn arithmetic(self, field: FieldKind) -> Arithmetic {
        match field {
            FieldKind::Prime => Arithmetic::Prime,
            FieldKind::Binary => Arithmetic::Binary(self.binary_field()),
        }
    }

    /// The words in the field's *unit*, the least vector that can be handled alone: a pack mod p,
    /// or a group of binary packs.
    pub(crate) fn unit(self, field: FieldKind) -> usize {
        match field {
            FieldKind::Prime => 1,
            FieldKind::Binary => self.binary_field().bits(),
        }
    }

    pub(crate) fn party_points(self, field: FieldKind) -> Vec<u64> {
        match field {
            FieldKind::Prime => self.members().map(|member| member as u64 + 1).collect(),
            FieldKind::Binary => (0..self.parties as u64).collect(),
        }
    }

    pub(crate) fn slot_points(self, field: FieldKind) -> Vec<u64> {
        let point = |slot: usize| match field {
            FieldKind::Prime => field::neg(slot as u64),
            FieldKind::Binary => (self.parties + slot) as u64,
        };
        (0..self.packing()).map(point).collect()
    }

    fn members(self) -> impl Iterator<Item = usize> {
        (0..Self::MAX_PARTIES)
            .filter(move |party| self.members[party / 64] >> (party % 64) & 1 == 1)
    }

    /// How many steps round the ring of parties lead from `from` to `to`: 1 to `n`.
    pub(crate) fn distance(self, from: usize, to: usize) -> usize {
        (to + self.parties - from - 1) % self.parties + 1
    }

    /// Refuses a plan that is malformed, or was made for another scheme.
    pub(crate) fn check(self, plan: &Plan) -> Result<(), Error> {
        plan.validate().map_err(|error| Error::Plan(error.to_string()))?;
        if (plan.packing, plan.threshold) != (self.packing(), self.threshold) {
            return Err(Error::Plan(format!(
                "it has packing {} and threshold {}, but the parties have {} and {}",
                plan.packing,
                plan.threshold,
                self.packing(),
                self.threshold
            )));
        }
        Ok(())
    }
}

fn bit_set(parties: impl Iterator<Item = usize>) -> [u64; 4] {
    let mut set = [0; 4];
    parties.for_each(|party| set[party / 64] |= 1 << (party % 64));
    set
}
