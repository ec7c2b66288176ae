//! Functions that are a few polynomials between two lines.

use packshare_plan::Register;

use super::Fixed;
use super::fixed::MAGNITUDE_BITS;
use super::polynomial::Polynomial;
use crate::lowering::format::doublings;
use crate::lowering::{Lowering, PlanError};

/// A piece's polynomial takes `u`, which is `x` centred and multiplied by a whole number so that it
/// runs from −1 to 1. `u` has this many more fractional bits than `x`, so that a whole number comes
/// close enough.
const STRETCH_BITS: i32 = 5;
/// With a larger quantum than this, `x` has too few values where a function curves.
const COARSEST: f64 = 1.0 / 16.0;

/// `slope · x + level`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Line {
    pub slope: f64,
    pub level: f64,
}

/// A function, and where to cut it.
pub(crate) struct Pieces<'a> {
    pub function: &'a dyn Fn(f64) -> f64,
    /// Rising, and at most 16 apart. Between two of them the function is one polynomial.
    pub cuts: &'a [f64],
    /// The function before the first cut.
    pub below: Line,
    /// The function from the last cut on, or `None` if the caller has made sure that nothing is there.
    pub above: Option<Line>,
    /// The fractional bits of the polynomials' arithmetic, if the result's size leaves room for them.
    pub bits: i32,
}

/// What [`Lowering::piecewise`] finds.
pub(crate) struct Evaluated {
    /// The operand, rounded and checked.
    pub x: Fixed,
    /// Whether it is at least each cut. The last one is missing if there is no line above it.
    pub passed: Vec<Fixed>,
    /// The function of it, not rounded yet.
    pub y: Fixed,
}

impl Pieces<'_> {
    /// The least range of an operand, so that the cuts lie well inside its window.
    pub fn least_range(&self) -> f64 {
        let farthest = self.cuts.iter().fold(8f64, |farthest, cut| farthest.max(cut.abs()));
        (2.0 * farthest).log2().ceil().exp2()
    }

    fn lines(&self) -> impl Iterator<Item = Line> {
        [self.below].into_iter().chain(self.above)
    }

    /// A bound on the lines, for an `x` within `±range`.
    fn lines_bound(&self, range: f64) -> f64 {
        self.lines().map(|line| line.slope.abs() * range + line.level.abs()).fold(0.0, f64::max)
    }

    /// The fractional bits at which a product of two numbers holds a result within `±bound`.
    fn bits_for(&self, bound: f64) -> i32 {
        self.bits.min((MAGNITUDE_BITS - doublings(1.0, 1.01 * bound.max(1.0))) / 2)
    }
}

impl Lowering<'_> {
    /// The function of a register that has this `quantum`, and a `range` of at least the pieces' least.
    pub fn piecewise(
        &mut self,
        pieces: &Pieces<'_>,
        register: Register,
        quantum: f64,
        range: f64,
    ) -> Result<Evaluated, PlanError> {
        let fraction_bits = pieces.bits_for(pieces.lines_bound(2.0 * range)) - STRETCH_BITS;
        let x = self.within(register, quantum, range, doublings(1.0, range) + 1 + fraction_bits);
        let thresholds: Vec<i64> =
            pieces.cuts.iter().map(|cut| (cut / x.quantum).ceil() as i64).collect();

        // In units of `x`. A unit more on each side allows for a comparison that is off by one.
        let spans: Vec<[f64; 2]> = (thresholds.windows(2))
            .map(|ends| [(ends[0] + ends[1]) as f64 / 2.0, (ends[1] - ends[0]) as f64 / 2.0 + 1.0])
            .collect();
        let fit = |&[middle, half]: &[f64; 2]| {
            Polynomial::fit(|u| (pieces.function)((middle + half * u) * x.quantum))
        };
        let fitted: Vec<Polynomial> = spans.iter().map(fit).collect();
        let largest = fitted.iter().map(|p| p.bound.max(8.0 * p.high_bound())).fold(0.0, f64::max);
        let unit = 2f64.powi(-pieces.bits_for(largest.max(pieces.lines_bound(x.bound))));
        if x.quantum > COARSEST || spans.iter().any(|[_, half]| half * unit > 0.5) {
            return Err(PlanError::RangeTooWide { layer: self.builder.layer() });
        }

        // `u = stretch · x − shift` runs from −1 to 1 in each piece, and is 0 on the lines.
        let (mut stretches, mut shifts, mut slopes) = (vec![0], vec![0], vec![pieces.below.slope]);
        let mut polynomials = vec![Polynomial::constant(pieces.below.level)];
        for ([middle, half], polynomial) in spans.into_iter().zip(fitted) {
            let stretch = (half * unit).recip().floor();
            stretches.push(stretch as i64);
            shifts.push((stretch * middle).round() as i64);
            slopes.push(0.0);
            polynomials.push(polynomial.narrowed_to(stretch * half * unit));
        }
        if let Some(Line { slope, level }) = pieces.above {
            stretches.push(0);
            shifts.push(0);
            slopes.push(slope);
            polynomials.push(Polynomial::constant(level));
        }
        let compared = &thresholds[..polynomials.len() - 1];
        let passed: Vec<Fixed> =
            compared.iter().map(|&threshold| self.at_least(x, threshold)).collect();
        let terms = vec![
            self.times_of_piece(x, &passed, &stretches),
            (self.of_piece(&passed, &shifts), -1),
        ];
        let u = self.integer_sum(terms, 0);
        let u = self.proven(u, unit, 1.0 + unit);

        let curved = self.polynomial(u, &passed, &polynomials);
        let slopes: Vec<i64> = slopes
            .iter()
            .map(|slope| (slope * x.quantum / curved.quantum).round() as i64)
            .collect();
        let terms = vec![(curved.register, 1), self.times_of_piece(x, &passed, &slopes)];
        let y = self.integer_sum(terms, 0);
        let y =
            self.proven(y, curved.quantum, curved.bound.max(1.001 * pieces.lines_bound(x.bound)));
        Ok(Evaluated { x, passed, y })
    }
}
