//! Multiplying by trained numbers.

use super::Offset;
use super::prelude::*;
use crate::values::peak;

/// `y[i] = x[i] · factors[i]`.
#[derive(Debug, Clone)]
pub struct Scale {
    /// `x`.
    pub input: Value,
    /// The factors, which are secret.
    pub factors: Broadcast,
}

impl Operator for Scale {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.factors.picks.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.zip(self.input, self.factors.parts(), |x, factor| x * factor)
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.zip(self.input, self.factors.parts(), |x, factor| hash([x, factor.to_bits()]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input) * self.gain()
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let input = lowering.read(self.input);
        let (input, quantum) = lowering.ready_for_weights(input, node, 1, || self.gain());
        let builder = &mut lowering.builder;
        let layout = builder.layout_of([&input]);
        let left = builder.arrange(&input, &layout);
        let right = builder.constants(&self.factors, &layout, input.quantum / quantum)?;
        let product = builder.push(Op::Multiply { left, right });
        Ok(PlacedValue::laid_out(builder, product, &layout, quantum, lowering.ranges.own[node]))
    }

    fn is_finite(&self) -> bool {
        self.factors.values.iter().all(|x| x.is_finite())
    }

    fn gain(&self) -> f64 {
        peak(&self.factors.values)
    }

    /// Moves ahead of an offset, and merges with an earlier scaling or convolution.
    fn fold(&self, folder: &mut Folder, _: &str) -> Option<Value> {
        let (name, operation) = folder.foldable(self.input)?;
        let times = |numbers: &Broadcast| numbers.combine(&self.factors, |a, b| a * b);
        let folded: Operation = match operation {
            Operation::Scale(Self { input, factors }) => {
                Self { input, factors: times(&factors) }.into()
            }
            Operation::Offset(Offset { input, offsets }) => {
                let input = folder.add(&name, Self { input, factors: self.factors.clone() });
                Offset { input, offsets: times(&offsets) }.into()
            }
            Operation::Convolve(convolve) => convolve.scaling_its_result(&self.factors)?.into(),
            _ => return None,
        };
        Some(folder.add(&name, folded))
    }

    fn permuted(&self, order: &IndexMap) -> Option<Operation> {
        Some(Self { input: self.input, factors: self.factors.rearranged(order) }.into())
    }

    fn affine_source(&self, element: usize) -> Option<AffineSource> {
        let (factor, number) = (self.factors.at(element), Some(self.factors.picks.at(element)));
        Some(AffineSource { element: element as u32, factor, offset: 0.0, number })
    }
}
