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

    fn lower(&self, planner: &mut Planner<'_>, node: Value) -> Result<Held, PlanError> {
        let operand = planner.fine_operand(self.input)?;
        let gaps = planner.gaps(&operand.layout);
        let octaves = planner.octaves(operand.x, [operand.least, f64::INFINITY], gaps);
        planner.forbid_below(&octaves);
        let y = planner.logarithm(&octaves);
        Ok(planner.finish(y, &operand.layout, node))
    }
}
