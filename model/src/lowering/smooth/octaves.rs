//! Powers and logarithms of positive numbers of any size.
//!
//! Comparing `x` with every power of two in its range splits it into `2^e · m`, with `m` from 1 to 2.
//! One polynomial then serves all sizes, at the same relative error.

use std::f64::consts::LN_2;

use super::Fixed;
use super::polynomial::Polynomial;
use crate::lowering::Lowering;

/// The fractional bits of the polynomials' arithmetic.
const BITS: i32 = 24;

/// A register's numbers, each split at its highest bit. An *octave* holds the numbers from one power of
/// two to the next. There is a piece for each octave, one below them all, and one above.
pub(crate) struct Octaves {
    /// Whether `x` is past each piece.
    passed: Vec<Fixed>,
    /// Where each octave begins, as a real number.
    starts: Vec<f64>,
    /// `2m − 3`, or 0 outside the octaves.
    u: Fixed,
    skipped: Option<Fixed>,
}

impl Octaves {
    /// For each octave, the largest value of `x^exponent` in it.
    fn peaks(&self, exponent: f64) -> impl Iterator<Item = f64> {
        self.starts
            .iter()
            .map(move |start| libm::pow(start * if exponent > 0.0 { 2.0 } else { 1.0 }, exponent))
    }

    /// The largest unit at which [`Lowering::power`] loses no octave.
    pub fn unit_for(&self, exponent: f64) -> f64 {
        self.peaks(exponent).fold(f64::INFINITY, f64::min)
    }
}

impl Lowering<'_> {
    /// Splits the numbers of `x` that lie from `lowest` to `highest`. The slots in which `skipped`
    /// is 1 count as lying below. `x` may have 48 bits.
    pub fn octaves(
        &mut self,
        mut x: Fixed,
        [lowest, highest]: [f64; 2],
        skipped: Option<Fixed>,
    ) -> Octaves {
        let first = ((lowest.min(x.bound) / x.quantum).ceil() as i64).max(1);
        let end = ((highest.min(x.bound) / x.quantum) as i64).max(first) + 1;
        let exponents = first.ilog2()..=(end - 1).ilog2();
        let mut thresholds: Vec<i64> = exponents.clone().map(|e| first.max(1 << e)).collect();
        thresholds.push(end);
        if let Some(skipped) = skipped {
            x = self.add(&[(x, 1.0), (skipped, -x.bound)], 0.0, 2.0 * x.bound);
        }
        let passed = self.at_least_each(x, &thresholds);

        // Moves each highest bit to the place `top`.
        let top = (*exponents.end()).max(BITS as u32 + 1);
        let stretches = with_zero_ends(exponents.clone().map(|e| 1 << (top - e)));
        let middles = with_zero_ends(exponents.clone().map(|_| 3 << (top - 1)));
        let terms = vec![
            self.times_of_piece(x, &passed, &stretches),
            (self.of_piece(&passed, &middles), -1),
        ];
        let u = self.integer_sum(terms, 0);
        let u = self.proven(u, 2f64.powi(1 - top.cast_signed()), 1.0);
        let u = self.rescale(u, 2f64.powi(-BITS));
        let starts = exponents.map(|e| x.quantum * 2f64.powi(e.cast_signed())).collect();
        Octaves { passed, starts, u, skipped }
    }

    /// Raises the alarm if a slot that is not skipped lies below the octaves.
    pub fn forbid_below(&mut self, octaves: &Octaves) {
        let terms: Vec<_> =
            [octaves.passed[0]].into_iter().chain(octaves.skipped).map(|bit| (bit, -1.0)).collect();
        let below = self.add(&terms, 1.0, 1.0);
        self.forbid(below);
    }

    /// Raises the alarm if a slot lies above the octaves.
    pub fn forbid_above(&mut self, octaves: &Octaves) {
        self.forbid(octaves.passed[octaves.starts.len()]);
    }

    /// `x^exponent`, for an exponent within ±2, as two factors. The first is `unit` times a power of
    /// two, or 0 where that is too large or `x` is outside the octaves. The second is at most about
    /// 1, and has `bits` fractional bits.
    pub fn power(&mut self, octaves: &Octaves, exponent: f64, unit: f64, bits: i32) -> [Fixed; 2] {
        let in_an_octave = Polynomial::fit(|u| libm::pow((u + 3.0) / 2.0, exponent));
        let (mut scales, mut polynomials) = (Vec::new(), Vec::new());
        for (&start, peak) in octaves.starts.iter().zip(octaves.peaks(exponent)) {
            // The margin keeps a power of two from counting as more through rounding.
            let scale = (libm::log2(peak / unit) - 1e-9).ceil().exp2();
            scales.push(scale as i64);
            polynomials.push(in_an_octave.times(libm::pow(start, exponent) / (scale * unit)));
        }
        // Outside the octaves any polynomial will do. Where all are the same, none has to be chosen.
        polynomials.insert(0, polynomials[0]);
        polynomials.push(polynomials[0]);
        let largest = scales.iter().copied().fold(1, i64::max) as f64 * unit;
        let scale = self.of_piece(&octaves.passed, &with_zero_ends(scales.into_iter()));
        let fraction = self.polynomial(octaves.u, &octaves.passed, &polynomials);
        [self.proven(scale, unit, largest), self.rescale(fraction, 2f64.powi(-bits))]
    }

    /// `ln x` with 24 fractional bits, and 0 outside the octaves.
    pub fn logarithm(&mut self, octaves: &Octaves) -> Fixed {
        // It is 0 at `u = 0`, which is where all that is outside the octaves lies.
        let from_the_middle = Polynomial::fit(|u| libm::log(1.0 + u / 3.0));
        let fraction = self.polynomial(
            octaves.u,
            &octaves.passed,
            &vec![from_the_middle; octaves.passed.len() + 1],
        );
        let fraction = self.rescale(fraction, 2f64.powi(-BITS));
        let middles = || octaves.starts.iter().map(|start| libm::log(1.5 * start));
        let bound = middles().map(f64::abs).fold(0.0, f64::max) + LN_2;
        let integers =
            with_zero_ends(middles().map(|middle| (middle / fraction.quantum).round() as i64));
        let terms = vec![(fraction.register, 1), (self.of_piece(&octaves.passed, &integers), 1)];
        let sum = self.integer_sum(terms, 0);
        self.proven(sum, fraction.quantum, bound)
    }
}

fn with_zero_ends(octaves: impl Iterator<Item = i64>) -> Vec<i64> {
    [0].into_iter().chain(octaves).chain([0]).collect()
}
