//! Fitting polynomials, and evaluating one of several under sharing.

use std::f64::consts::PI;

use packshare_plan::{Op, Register};

use super::Fixed;
use super::fixed::MAGNITUDE_BITS;
use crate::lowering::Lowering;

/// This degree needs only the powers up to the fourth: `p(u) = low(u) + u⁴ · high(u)`.
const DEGREE: usize = 8;
/// The points at which a function is sampled.
const NODES: usize = 32;

/// A polynomial in `u`, for `u` from −1 to 1.
#[derive(Clone, Copy, Default)]
pub(super) struct Polynomial {
    /// From the constant up.
    pub coefficients: [f64; DEGREE + 1],
    /// A bound on its values.
    pub bound: f64,
}

impl Polynomial {
    pub fn constant(value: f64) -> Self {
        let mut coefficients = [0.0; DEGREE + 1];
        coefficients[0] = value;
        Self { coefficients, bound: value.abs() }
    }

    /// The start of the Chebyshev series of `function`, which is nearly the best of its degree.
    pub fn fit(function: impl Fn(f64) -> f64) -> Self {
        let angles = (0..NODES).map(|node| PI * (node as f64 + 0.5) / NODES as f64);
        let samples: Vec<(f64, f64)> =
            angles.map(|angle| (angle, function(libm::cos(angle)))).collect();
        let mut fitted = Self::default();
        // T₋₁ is T₁, so the recurrence Tₙ₊₁ = 2u·Tₙ − Tₙ₋₁ can start from T₀.
        let (mut previous, mut current) = ([0.0; DEGREE + 1], [0.0; DEGREE + 1]);
        (previous[1], current[0]) = (1.0, 1.0);
        for order in 0..=DEGREE {
            let sum: f64 =
                samples.iter().map(|(angle, y)| y * libm::cos(order as f64 * angle)).sum();
            let weight = sum / NODES as f64 * if order == 0 { 1.0 } else { 2.0 };
            fitted.bound += weight.abs();
            fitted
                .coefficients
                .iter_mut()
                .zip(current)
                .for_each(|(total, term)| *total += weight * term);
            let next = std::array::from_fn(|power| {
                power.checked_sub(1).map_or(0.0, |lower| 2.0 * current[lower]) - previous[power]
            });
            (previous, current) = (current, next);
        }
        fitted
    }

    pub fn times(self, factor: f64) -> Self {
        Self {
            coefficients: self.coefficients.map(|c| c * factor),
            bound: self.bound * factor.abs(),
        }
    }

    /// The same curve, for a `u` that only goes as far as `±reach`.
    pub fn narrowed_to(mut self, reach: f64) -> Self {
        self.coefficients.iter_mut().zip(0..).for_each(|(c, power)| *c /= reach.powi(power));
        self
    }

    /// A bound on the part that `u⁴` multiplies.
    pub fn high_bound(&self) -> f64 {
        self.coefficients[5..].iter().map(|c| c.abs()).sum()
    }
}

impl Lowering<'_> {
    /// The value of the piece that each slot is in. `passed[i]` says whether it is past piece `i`.
    pub(super) fn of_piece(&mut self, passed: &[Fixed], values: &[i64]) -> Register {
        let steps = passed.iter().zip(values.windows(2));
        self.integer_sum(
            steps.map(|(bit, pair)| (bit.register, pair[1] - pair[0])).collect(),
            values[0],
        )
    }

    /// `x` times the factor of each slot's piece, as a term of a sum.
    pub(super) fn times_of_piece(
        &mut self,
        x: Fixed,
        passed: &[Fixed],
        factors: &[i64],
    ) -> (Register, i64) {
        if factors.iter().all(|&factor| factor == factors[0]) {
            return (x.register, factors[0]);
        }
        let left = self.of_piece(passed, factors);
        let product = self.builder.push(Op::Multiply { left, right: x.register });
        // Only pieces in which `x` is small have a large factor, so the product is far smaller than the
        // two bounds suggest.
        (self.proven(product, 1.0, 2f64.powi(MAGNITUDE_BITS)).register, 1)
    }

    /// Each slot's own polynomial of `u`, at the square of `u`'s quantum.
    pub(super) fn polynomial(
        &mut self,
        u: Fixed,
        passed: &[Fixed],
        polynomials: &[Polynomial],
    ) -> Fixed {
        let (unit, quantum) = (u.quantum, u.quantum * u.quantum);
        let mut rounded_product = |a, b| {
            let product = self.times(a, b);
            self.rescale(product, unit)
        };
        let square = rounded_product(u, u);
        let powers = [u, square, rounded_product(square, u), rounded_product(square, square)];
        let integers = |power: usize, quantum: f64| -> Vec<i64> {
            polynomials.iter().map(|p| (p.coefficients[power] / quantum).round() as i64).collect()
        };
        let [mut low, high] = [1, 5].map(|first| {
            let term = |(&x, power)| self.times_of_piece(x, passed, &integers(power, unit));
            Vec::from_iter(powers.iter().zip(first..).map(term))
        });
        // Each power is off by a few roundings, which the coefficients magnify.
        let weight =
            |p: &Polynomial| 1.0 + p.coefficients[1..].iter().map(|c| c.abs()).sum::<f64>();
        let largest =
            |of: &dyn Fn(&Polynomial) -> f64| polynomials.iter().map(of).fold(0.0, f64::max);
        let margin = 8.0 * unit * (1.0 + self.format.rounding_error()) * largest(&weight);

        let high = self.integer_sum(high, 0);
        let high = self.proven(high, quantum, (largest(&Polynomial::high_bound) + margin).max(1.0));
        let high = self.rescale(high, unit);
        low.push((self.times(powers[3], high).register, 1));
        low.push((self.of_piece(passed, &integers(0, quantum)), 1));
        let sum = self.integer_sum(low, 0);
        self.proven(sum, quantum, largest(&|p| p.bound) + margin)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fitting_a_polynomial_gives_it_back() {
        let coefficients = [0.5, -1.0, 2.0, 0.0, -3.0, 0.25, 1.0, -0.5, 4.0];
        let value = |u: f64| coefficients.iter().rev().fold(0.0, |sum, c| sum * u + c);
        let fitted = Polynomial::fit(value);
        assert!(fitted.coefficients.iter().zip(coefficients).all(|(a, b)| (a - b).abs() < 1e-9));
        assert!((-100..=100).all(|i| value(f64::from(i) / 100.0).abs() <= fitted.bound + 1e-9));
    }
}
