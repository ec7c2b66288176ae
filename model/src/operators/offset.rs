//! Adding trained numbers.

use super::prelude::*;

/// `y[i] = x[i] + offsets[i]`.
#[derive(Debug, Clone)]
pub struct Offset {
    /// `x`.
    pub input: Value,
    /// The offsets, which are secret.
    pub offsets: Broadcast,
}

impl Operator for Offset {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.offsets.picks.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.zip(self.input, self.offsets.parts(), |x, offset| x + offset)
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.zip(self.input, self.offsets.parts(), |x, offset| hash([x, offset.to_bits()]))
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::AfterCancelling
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let input = lowering.read(self.input);
        let input = lowering.coarsen(input, lowering.format.finest(lowering.ranges.rounded[node]));
        let builder = &mut lowering.builder;
        let layout = builder.layout_of([&input]);
        let arranged = builder.arrange(&input, &layout);
        let offsets = builder.constants(&self.offsets, &layout, input.quantum.recip())?;
        let sum = builder.linear(vec![(arranged, 1), (offsets, 1)]);
        Ok(PlacedValue::laid_out(builder, sum, &layout, input.quantum, lowering.ranges.own[node]))
    }

    fn is_finite(&self) -> bool {
        self.offsets.values.iter().all(|x| x.is_finite())
    }

    /// Merges with an earlier offset.
    fn fold(&self, folder: &mut Folder, _: &str) -> Option<Value> {
        let (name, Operation::Offset(first)) = folder.foldable(self.input)? else { return None };
        let offsets = first.offsets.combine(&self.offsets, |a, b| a + b);
        Some(folder.keep(&name, Self { input: first.input, offsets }))
    }

    fn permuted(&self, order: &IndexMap) -> Option<Operation> {
        Some(Self { input: self.input, offsets: self.offsets.rearranged(order) }.into())
    }

    fn affine_source(&self, element: usize) -> Option<AffineSource> {
        let (offset, number) = (self.offsets.at(element), Some(self.offsets.picks.at(element)));
        Some(AffineSource { element: element as u32, factor: 1.0, offset, number })
    }
}
