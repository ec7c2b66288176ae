//! The exponential function.

use super::prelude::*;
use crate::lowering::{Fixed, Line, Pieces};

/// Where `e^x` is cut, counted from where it reaches its range. Below them it is less than half a unit.
const CUTS: [f64; 4] = [-17.0, -7.0, -2.5, 0.0];

/// `y[i] = e^x[i]`.
#[derive(Debug, Clone)]
pub struct Exp {
    /// `x`.
    pub input: Value,
}

impl Operator for Exp {
    element_wise!();

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |_, x| x.exp())
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        lowering.require_fused_suite()?;
        let range = lowering.ranges.own[node];
        let (top, zero) = (libm::log(range), Line { slope: 0.0, level: 0.0 });
        let cuts = CUTS.map(|cut| cut + top);
        let pieces = Pieces {
            function: &|x| libm::exp(x - top),
            cuts: &cuts,
            below: zero,
            above: Some(zero),
            bits: 24,
        };
        let x = lowering.operand(self.input, pieces.least_range());
        let layout = lowering.layout_for_function(&x);
        let mut register = lowering.builder.arrange(&x, &layout);
        if let Some(gaps) = lowering.gaps(&layout) {
            // Empty slots move below the cuts, where the result is 0.
            let far_below = ((cuts[0] - 1.0) / x.quantum) as i64;
            register = lowering.builder.linear(vec![(register, 1), (gaps.register, far_below)]);
        }
        let share = lowering.piecewise(&pieces, register, x.quantum, x.range)?;
        lowering.forbid(share.passed[CUTS.len() - 1]);
        let y = Fixed { quantum: share.y.quantum * range, bound: share.y.bound * range, ..share.y };
        Ok(lowering.finish(y, &layout, node))
    }
}
