//! Real numbers that the model uses as a mask.

use super::prelude::*;

/// Wider than a window, so that the check adds little noise of its own.
const WIDTH: i32 = 30;

/// `y[i]` is `x[i]` as an exact bit. Any other number raises the alarm.
#[derive(Debug, Clone)]
pub struct ZeroOrOne {
    /// `x`.
    pub input: Value,
}

impl Operator for ZeroOrOne {
    element_wise!();

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |_, x| if x == 0.0 || x == 1.0 { x } else { f64::NAN })
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        lowering.require_fused_suite()?;
        let input = lowering.operand(self.input, 4.0);
        let layout = lowering.builder.layout_of([&input]);
        let register = lowering.builder.arrange(&input, &layout);
        let x = lowering.within(register, input.quantum, input.range, WIDTH);
        // How far roundings may have moved a 0 or a 1, with a unit for that of inputs and weights.
        let noise = lowering.facts(x.register).noise * x.quantum;
        let tolerance = (noise + x.quantum.max(lowering.format.unit(input.range))).min(0.25);
        let edges = [-tolerance, tolerance, 1.0 - tolerance, 1.0 + tolerance];
        let passed = edges.map(|edge| lowering.at_least(x, (edge / x.quantum).round() as i64));
        let is_neither =
            lowering.add(&Vec::from_iter(passed.into_iter().zip([-1.0, 1.0, -1.0, 1.0])), 1.0, 1.0);
        lowering.forbid(is_neither);
        Ok(PlacedValue::laid_out(&lowering.builder, passed[2].register, &layout, 1.0, 1.0))
    }

    fn whole_bound(&self, _: &[Option<f64>]) -> Option<f64> {
        Some(1.0)
    }
}
