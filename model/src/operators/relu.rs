//! The rectifier, from which the importer builds every piecewise-linear function.

use packshare_plan::Suite;

use super::prelude::*;
use crate::planner::Source;

/// `y[i] = max(x[i], 0)`.
#[derive(Debug, Clone)]
pub struct Relu {
    /// `x`.
    pub input: Value,
}

impl Operator for Relu {
    element_wise!();

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.map(self.input, |_, x| x.max(0.0))
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input)
    }

    fn lower(&self, planner: &mut Planner<'_>, _: Value) -> Result<Held, PlanError> {
        let input = planner.read(self.input);
        let range = planner.ranges.own[self.input].min(input.range);
        let input = planner.ready_for_sum(input, range);
        let mut value = planner.packed(&input, range);
        // The fused suite drops the surplus bits as it compares.
        let shift = if planner.format.suite == Suite::Fused { planner.surplus(&value) } else { 0 };
        if let Source::Stored { register, .. } = &mut value.source {
            let (input, window) = planner.common_window(*register, shift);
            let gadget = planner.format.gadget(window);
            *register = planner.builder.push(Op::Relu { input, window, gadget });
        }
        value.quantum *= 2f64.powi(shift);
        Ok(value)
    }

    /// Negative padding becomes the zeros that lie under it.
    fn fold(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let Operation::FarPadding(padding) = &folder.nodes()[self.input].operation else {
            return None;
        };
        let input = (padding.value < 0.0).then_some(padding.input)?;
        Some(folder.add(name, Self { input }))
    }
}
