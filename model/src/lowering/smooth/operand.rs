//! Readying the operand of a function that acts on each element.

use packshare_plan::IndexMap;

use super::Fixed;
use crate::lowering::{Lowering, PlacedValue, PlanError};
use crate::values::Value;

/// What a smooth function costs, in comparisons.
const COMPARISONS: usize = 4;
/// The width of an operand whose relative error counts.
const FINE_WIDTH: i32 = 32;
/// Such an operand must be this many times its rounding error, for its reciprocal or logarithm to mean
/// anything.
const LEAST_SIZE: f64 = 64.0;

/// The operand of a root, a logarithm or a division.
pub(crate) struct FineOperand {
    pub x: Fixed,
    pub layout: IndexMap,
    /// The size below which it is mostly rounding noise.
    pub least: f64,
}

impl Lowering<'_> {
    /// A well-filled layout for a function of `x`.
    pub fn layout_for_function(&self, x: &PlacedValue) -> IndexMap {
        self.fullest(x, self.builder.layout_of([x]), x.places.len(), COMPARISONS)
    }

    /// `y` less the value that it has in the slots that `layout` leaves empty, which must hold 0.
    pub fn without_gaps(&mut self, y: Fixed, layout: &IndexMap, value_there: f64) -> Fixed {
        match self.gaps(layout).filter(|_| value_there != 0.0) {
            Some(gaps) => self.add(&[(y, 1.0), (gaps, -value_there)], 0.0, y.bound),
            None => y,
        }
    }

    /// An earlier node's result, with enough bits that small elements keep their leading digits.
    pub fn fine_operand(&mut self, value: Value) -> Result<FineOperand, PlanError> {
        self.require_fused_suite()?;
        let input = self.operand(value, 0.0);
        let layout = self.layout_for_function(&input);
        let x = self.arranged_within(&input, &layout, FINE_WIDTH);
        let is_exact = self.is_whole(value) || input.register().is_none();
        let quantum = if is_exact { x.quantum } else { x.quantum.max(input.quantum) };
        Ok(FineOperand { x, layout, least: LEAST_SIZE * self.format.rounding_error() * quantum })
    }
}
