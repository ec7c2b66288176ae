//! The natural logarithm.

use super::prelude::*;

/// `y[i] = ln x[i]`.
#[derive(Debug, Clone)]
pub struct Log {
    /// `x`.
    pub input: Value,
}

impl Operator for Log {
    element_wise!();

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |_, x| x.ln())
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let operand = lowering.fine_operand(self.input)?;
        let gaps = lowering.gaps(&operand.layout);
        let octaves = lowering.octaves(operand.x, [operand.least, f64::INFINITY], gaps);
        lowering.forbid_below(&octaves);
        let y = lowering.logarithm(&octaves);
        Ok(lowering.finish(y, &operand.layout, node))
    }
}
