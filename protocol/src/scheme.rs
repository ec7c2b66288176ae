//! The parameters of a packed sharing.

use packshare_plan::Plan;

use crate::Error;

/// `n` parties, of which any `t` learn nothing, sharing `k` secrets on each polynomial.
///
/// Party `i` holds the polynomial's value at `i + 1`, and slot `j` is its value at `−j`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Scheme {
    parties: usize,
    threshold: usize,
}

impl Scheme {
    /// The most parties that a scheme may have.
    pub const MAX_PARTIES: usize = 255;

    /// Checks that `1 ≤ threshold < parties / 2`.
    pub fn new(parties: usize, threshold: usize) -> Result<Self, Error> {
        if !(3..=Self::MAX_PARTIES).contains(&parties) {
            return Err(Error::Parties(parties));
        }
        let max = (parties - 1) / 2;
        if !(1..=max).contains(&threshold) {
            return Err(Error::Threshold { parties, threshold, max });
        }
        Ok(Self { parties, threshold })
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

    /// `k`. With `k = 1` this is plain Shamir sharing.
    pub fn packing(self) -> usize {
        self.degree() - self.threshold + 1
    }

    /// `d`, the highest degree at which two sharings can still be multiplied.
    pub fn degree(self) -> usize {
        (self.parties - 1) / 2
    }

    /// The highest degree that the parties can interpolate: `2d`, or `2d + 1` for even `n`.
    pub(crate) fn top_degree(self) -> usize {
        self.parties - 1
    }

    pub(crate) fn party_points(self) -> Vec<i64> {
        (1..=self.parties as i64).collect()
    }

    pub(crate) fn slot_points(self) -> Vec<i64> {
        (0..self.packing() as i64).map(|slot| -slot).collect()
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
