//! Handles to shared and public vectors, and the arithmetic on them that needs no step.

use std::borrow::Borrow;
use std::iter::Sum;
use std::marker::PhantomData;
use std::ops::{Add, Mul, Sub};

use super::node::{Factors, Monomial, Wire};
use crate::field::{Binary, Field, Prime};

/// A vector of packs under sharing, as a formula that is evaluated where it is needed.
///
/// Sums and public multiples only change the formula. Both operands must have the same length, and
/// be in the same field:
///
/// ```compile_fail,E0277
/// use packshare_protocol::{Bits, Shares};
/// let (numbers, bits): (Shares, Bits) = (Shares::constant(1, 0), Bits::constant(1, 0));
/// let _ = numbers + bits;
/// ```
#[derive(Debug, Clone)]
pub struct Shares<F = Prime> {
    pub(crate) terms: Vec<Monomial>,
    /// In the field's units: packs mod p, or groups of 64 binary packs.
    pub(crate) len: usize,
    pub(crate) degree: usize,
    field: PhantomData<F>,
}

/// Shares in the binary field. `+` is their XOR, and `plus(1)` their NOT.
pub type Bits = Shares<Binary>;

/// A vector of packs whose slots every party knows.
#[derive(Debug, Clone)]
pub struct Public {
    pub(crate) slots: Vec<Wire>,
}

impl Shares {
    /// The number of packs.
    pub fn packs(&self) -> usize {
        self.len
    }
}

impl<F: Field> Shares<F> {
    /// `units` packs or groups, with `value` in every slot.
    pub fn constant(units: usize, value: i64) -> Self {
        Self { terms: Vec::new(), len: units, degree: 0, field: PhantomData }.plus(value)
    }

    /// A bound on the degree of the polynomials.
    pub fn degree(&self) -> usize {
        self.degree
    }

    /// Adds `value` to every slot.
    pub fn plus(mut self, value: i64) -> Self {
        self.add_term(F::KIND.integer(value), Factors::None);
        self
    }

    /// `units` packs or groups, from `offset` on.
    pub fn slice(&self, offset: usize, units: usize) -> Self {
        let cut = |wire: Wire| {
            let unit = wire.len / self.len;
            wire.slice(offset * unit, units * unit)
        };
        let term = |term: &Monomial| Monomial {
            coefficient: term.coefficient,
            factors: match term.factors {
                Factors::None => Factors::None,
                Factors::One(wire) => Factors::One(cut(wire)),
                Factors::Two(left, right) => Factors::Two(cut(left), cut(right)),
            },
        };
        Self { terms: self.terms.iter().map(term).collect(), len: units, ..*self }
    }

    /// Cuts the vector into parts of `units` packs or groups, of which the last may be shorter.
    pub fn split(&self, units: usize) -> Vec<Self> {
        let part = |offset| self.slice(offset, units.min(self.len - offset));
        (0..self.len).step_by(units).map(part).collect()
    }

    /// The same formula, taken to have polynomials of up to this degree.
    pub(crate) fn with_degree(self, degree: usize) -> Self {
        Self { degree, ..self }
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
            Some(term) => term.coefficient = F::KIND.add(term.coefficient, coefficient),
            None => self.terms.push(Monomial { coefficient, factors }),
        }
        self.terms.retain(|term| term.coefficient != 0);
    }
}

impl<F: Field, T: Borrow<Shares<F>>> Add<T> for Shares<F> {
    type Output = Shares<F>;

    fn add(mut self, other: T) -> Shares<F> {
        let other = other.borrow();
        assert_eq!(self.len, other.len, "operands must have the same length");
        for term in &other.terms {
            self.add_term(term.coefficient, term.factors);
        }
        self.degree = self.degree.max(other.degree);
        self
    }
}

impl<F: Field, T: Borrow<Shares<F>>> Sub<T> for Shares<F> {
    type Output = Shares<F>;

    fn sub(self, other: T) -> Shares<F> {
        self.add(other.borrow().mul(-1))
    }
}

impl<F: Field> Mul<i64> for Shares<F> {
    type Output = Shares<F>;

    fn mul(mut self, factor: i64) -> Shares<F> {
        for term in &mut self.terms {
            term.coefficient = F::KIND.mul(term.coefficient, F::KIND.integer(factor));
        }
        self
    }
}

impl<F: Field, T: Borrow<Shares<F>>> Add<T> for &Shares<F> {
    type Output = Shares<F>;

    fn add(self, other: T) -> Shares<F> {
        self.clone() + other
    }
}

impl<F: Field, T: Borrow<Shares<F>>> Sub<T> for &Shares<F> {
    type Output = Shares<F>;

    fn sub(self, other: T) -> Shares<F> {
        self.clone() - other
    }
}

impl<F: Field> Mul<i64> for &Shares<F> {
    type Output = Shares<F>;

    fn mul(self, factor: i64) -> Shares<F> {
        self.clone() * factor
    }
}

/// The sum of one or more vectors.
impl<F: Field> Sum for Shares<F> {
    fn sum<I: Iterator<Item = Self>>(vectors: I) -> Self {
        vectors.reduce(Add::add).expect("a sum needs a vector, to know its length")
    }
}
