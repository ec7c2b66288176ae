//! Smooth activations, which all share one protocol.

mod curves;

pub use curves::Curve;

use super::prelude::*;
use crate::lowering::{Line, Pieces};

/// The fractional bits of the polynomials' arithmetic, which puts its noise below their own error.
const BITS: i32 = 23;

/// `y[i] = curve(x[i])`, times `negative_gain` where `x[i]` is negative.
#[derive(Debug, Clone)]
pub struct Activation {
    /// `x`.
    pub input: Value,
    /// The function.
    pub curve: Curve,
    /// Elu's alpha, which is public. It is 1 unless the curve is 0 at 0 and has a cut there.
    pub negative_gain: f64,
}

impl Activation {
    /// The curve of `input`, as it is.
    pub fn of(input: Value, curve: Curve) -> Self {
        Self { input, curve, negative_gain: 1.0 }
    }

    /// The true function.
    pub fn at(&self, x: f64) -> f64 {
        (self.curve.function)(x) * if x < 0.0 { self.negative_gain } else { 1.0 }
    }
}

impl Operator for Activation {
    element_wise!();

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |_, x| self.at(x))
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input).min(1.0)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        lowering.require_fused_suite()?;
        let ([below, above], gain) = (self.curve.limits, self.negative_gain);
        let pieces = Pieces {
            function: &|x| self.at(x),
            cuts: self.curve.cuts,
            below: Line { slope: below.slope * gain, level: below.level * gain },
            above: Some(above),
            bits: BITS,
        };
        let x = lowering.operand(self.input, pieces.least_range());
        let layout = lowering.layout_for_function(&x);
        let register = lowering.builder.arrange(&x, &layout);
        let y = lowering.piecewise(&pieces, register, x.quantum, x.range)?.y;
        let y = lowering.without_gaps(y, &layout, self.at(0.0));
        Ok(lowering.finish(y, &layout, node))
    }

    fn is_finite(&self) -> bool {
        self.negative_gain.is_finite()
    }
}
