//! GELU, SiLU and Mish, however they are spelt.
//!
//! Each is a product whose factors both come from one value, element by element. Such a product is
//! evaluated on a range of numbers and compared with each function, so no spelling has to be listed.

use std::collections::{BTreeMap, BTreeSet};

use super::single;
use crate::builder::Builder;
use crate::error::Lowered;
use crate::operand::Operand;
use packshare_model::graph::{Operation, Value};
use packshare_model::operators::Curve;

/// Each curve, with what its operand is multiplied by first. The last is CLIP's "quick" GELU.
const CANDIDATES: [(Curve, f64); 5] = [
    (Curve::GELU, 1.0),
    (Curve::GELU_TANH, 1.0),
    (Curve::SILU, 1.0),
    (Curve::MISH, 1.0),
    (Curve::SILU, 1.702),
];
/// GELU's half may come after the product.
const FACTORS: [f64; 2] = [1.0, 2.0];
/// The most nodes of a spelling.
const MAX_NODES: usize = 16;
/// What rounding the constants to float32 can explain, relative to the operand.
const TOLERANCE: f64 = 1e-6;

impl Builder {
    /// `a · b` as one activation, if it is one.
    pub(crate) fn as_activation(&mut self, a: &Operand, b: &Operand) -> Lowered<Option<Operand>> {
        let factors = a.node().zip(b.node()).filter(|_| a.shape == b.shape);
        let Some((base, curve, gain, factor)) =
            factors.and_then(|(a, b)| self.find_activation([a, b]))
        else {
            return Ok(None);
        };
        let x = self.times(&self.operand(base, a), gain)?;
        let y = self.activation(&x, curve)?;
        self.times(&y, factor / gain).map(Some)
    }

    fn find_activation(&self, factors: [Value; 2]) -> Option<(Value, Curve, f64, f64)> {
        // Goes back from the latest node, until all ways have met in one.
        let (mut ends, mut between) = (BTreeSet::from(factors), Vec::new());
        while ends.len() > 1 && between.len() < MAX_NODES {
            let value = ends.pop_last()?;
            apply(&self.nodes[value].operation, |_| 1.0)?;
            ends.extend(self.nodes[value].operation.inputs());
            between.push(value);
        }
        let base = *ends.first().filter(|_| ends.len() == 1)?;
        let product = |x: f64| {
            let mut known = BTreeMap::from([(base, x)]);
            for &value in between.iter().rev() {
                known.insert(value, apply(&self.nodes[value].operation, |input| known[&input])?);
            }
            Some((x, known[&factors[0]] * known[&factors[1]]))
        };
        // Closely spaced around 0, and out to where any curve has long been a line.
        let probes = (-60..=60).map(|step| (f64::from(step) / 8.0).sinh());
        let points: Vec<(f64, f64)> = probes.map(product).collect::<Option<_>>()?;
        let mut candidates = CANDIDATES
            .into_iter()
            .flat_map(|(curve, gain)| FACTORS.map(|factor| (base, curve, gain, factor)));
        candidates.find(|&(_, curve, gain, factor)| {
            points.iter().all(|&(x, y)| {
                (factor / gain * (curve.function)(gain * x) - y).abs() <= TOLERANCE * x.abs()
            })
        })
    }
}

/// The result of an operation that is the same smooth function at every element.
fn apply(operation: &Operation, read: impl Fn(Value) -> f64) -> Option<f64> {
    Some(match operation {
        Operation::Scale(scale) => read(scale.input) * single(&scale.factors)?,
        Operation::Offset(offset) => read(offset.input) + single(&offset.offsets)?,
        Operation::Linear(sum) => sum.terms.iter().map(|&(term, gain)| read(term) * gain).sum(),
        Operation::Multiply(product) => read(product.left) * read(product.right),
        Operation::Activation(activation) => activation.at(read(activation.input)),
        _ => return None,
    })
}
