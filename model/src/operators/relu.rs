//! The rectifier, from which the importer builds every piecewise-linear function.

use packshare_plan::Suite;

use super::prelude::*;
use crate::lowering::Storage;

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

    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        let input = lowering.read(self.input);
        let range = lowering.ranges.own[self.input].min(input.range);
        let input = lowering.ready_for_sum(input, range);
        let mut value = lowering.packed(&input, range);
        // The fused suite drops the surplus bits as it compares.
        let shift =
            if lowering.format.suite == Suite::Fused { lowering.surplus(&value) } else { 0 };
        if let Storage::Register { register, .. } = &mut value.storage {
            let (input, window) = lowering.common_window(*register, shift);
            let gadget = lowering.format.gadget(window);
            *register = lowering.builder.push(Op::Relu { input, window, gadget });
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
