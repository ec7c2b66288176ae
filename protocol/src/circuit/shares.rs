//! Handles to shared and public vectors, and the arithmetic on them that needs no step.

use std::borrow::Borrow;
use std::ops::{Add, Mul, Sub};

use packshare_kernels::field;

use super::node::{Factors, Monomial, Wire};

/// A vector of packs under sharing, as a formula that is evaluated where it is needed.
///
/// Sums and public multiples only change the formula. Both operands must have the same length.
#[derive(Debug, Clone)]
pub struct Shares {
    pub(crate) terms: Vec<Monomial>,
    pub(crate) len: usize,
    pub(crate) degree: usize,
}

/// A vector of packs whose slots every party knows.
#[derive(Debug, Clone)]
pub struct Public {
    pub(crate) slots: Vec<Wire>,
}

impl Shares {
    /// `packs` packs with `value` in every slot.
    pub fn constant(packs: usize, value: i64) -> Self {
        Self { terms: Vec::new(), len: packs, degree: 0 }.plus(value)
    }

    /// The number of packs.
    pub fn packs(&self) -> usize {
        self.len
    }

    /// A bound on the degree of the polynomials.
    pub fn degree(&self) -> usize {
        self.degree
    }

    /// Adds `value` to every slot.
    pub fn plus(mut self, value: i64) -> Self {
        self.add_term(field::from_signed(value), Factors::None);
        self
    }

    /// `packs` packs, from `offset` on.
    pub fn slice(&self, offset: usize, packs: usize) -> Self {
        let cut = |wire: Wire| wire.slice(offset, packs);
        let term = |term: &Monomial| Monomial {
            coefficient: term.coefficient,
            factors: match term.factors {
                Factors::None => Factors::None,
                Factors::One(wire) => Factors::One(cut(wire)),
                Factors::Two(left, right) => Factors::Two(cut(left), cut(right)),
            },
        };
        Self { terms: self.terms.iter().map(term).collect(), len: packs, degree: self.degree }
    }

    /// Cuts the vector into parts of `packs` packs, of which the last may be shorter.
    pub fn split(&self, packs: usize) -> Vec<Self> {
        let part = |offset| self.slice(offset, packs.min(self.len - offset));
        (0..self.len).step_by(packs).map(part).collect()
    }

    pub(crate) fn from_wire(wire: Wire, degree: usize) -> Self {
        let terms = vec![Monomial { coefficient: 1, factors: Factors::One(wire) }];
        Self { terms, len: wire.len, degree }
    }

    /// The words that hold the vector, if it needs no evaluation.
    pub(crate) fn as_wire(&self) -> Option<Wire> {
        match self.terms[..] {
            [Monomial { coefficient: 1, factors: Factors::One(wire) }] => Some(wire),
            _ => None,
        }
    }

    pub(crate) fn add_term(&mut self, coefficient: u64, factors: Factors) {
        match self.terms.iter_mut().find(|term| term.factors == factors) {
            Some(term) => term.coefficient = field::add(term.coefficient, coefficient),
            None => self.terms.push(Monomial { coefficient, factors }),
        }
        self.terms.retain(|term| term.coefficient != 0);
    }
}

impl<T: Borrow<Shares>> Add<T> for Shares {
    type Output = Shares;

    fn add(mut self, other: T) -> Shares {
        let other = other.borrow();
        assert_eq!(self.len, other.len, "operands must have the same length");
        for term in &other.terms {
            self.add_term(term.coefficient, term.factors);
        }
        self.degree = self.degree.max(other.degree);
        self
    }
}

impl<T: Borrow<Shares>> Sub<T> for Shares {
    type Output = Shares;

    fn sub(self, other: T) -> Shares {
        self.add(other.borrow().mul(-1))
    }
}

impl Mul<i64> for Shares {
    type Output = Shares;

    fn mul(mut self, factor: i64) -> Shares {
        for term in &mut self.terms {
            term.coefficient = field::mul(term.coefficient, field::from_signed(factor));
        }
        self
    }
}

impl<T: Borrow<Shares>> Add<T> for &Shares {
    type Output = Shares;

    fn add(self, other: T) -> Shares {
        self.clone() + other
    }
}

impl<T: Borrow<Shares>> Sub<T> for &Shares {
    type Output = Shares;

    fn sub(self, other: T) -> Shares {
        self.clone() - other
    }
}

impl Mul<i64> for &Shares {
    type Output = Shares;

    fn mul(self, factor: i64) -> Shares {
        self.clone() * factor
    }
}
