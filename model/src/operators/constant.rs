//! Numbers of the model that take part as values of their own.

use super::prelude::*;
use crate::lowering::dense_layout;
use crate::values::Trained;

/// `y[i] = values[i]`.
#[derive(Debug, Clone)]
pub struct Constant {
    /// The numbers, which are secret.
    pub values: Trained,
    /// If their type makes them whole numbers, a public bound on their magnitude.
    pub whole_bound: Option<f64>,
}

impl Constant {
    /// The largest whole number that is held exactly. A time in milliseconds is below it.
    pub const LARGEST_WHOLE: f64 = (1u64 << 44) as f64;
}

impl Operator for Constant {
    reads!();

    fn result_len(&self, _: &[Node]) -> usize {
        self.values.len()
    }

    fn evaluate(&self, _: &Values<'_, f64>) -> Vec<f64> {
        self.values.to_vec()
    }

    fn fingerprint(&self, _: &Values<'_, u64>) -> Vec<u64> {
        self.values.iter().map(|value| hash([value.to_bits()])).collect()
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let range = lowering.ranges.own[node];
        let quantum = if lowering.is_whole(node) { 1.0 } else { lowering.format.unit(range) };
        let builder = &mut lowering.builder;
        let layout = dense_layout(self.values.len(), builder.packing);
        let entry =
            |index: u32| self.values.get(index as usize).map_or(0.0, |value| value / quantum);
        let register = builder.integers(&layout, entry)?;
        Ok(PlacedValue::laid_out(builder, register, &layout, quantum, range))
    }

    fn whole_bound(&self, _: &[Option<f64>]) -> Option<f64> {
        self.whole_bound
    }

    fn is_finite(&self) -> bool {
        self.values.iter().all(|x| x.is_finite())
    }
}
