//! The largest element of each window.

use packshare_plan::Suite;

use super::pooling::{self, entries_layout, results_layout, windows_in_source};
use super::prelude::*;
use super::{Linear, Relu};
use crate::values::Windows;
use crate::values::members;

/// `y[i]` is the largest element of window `i` of `x`.
#[derive(Debug, Clone)]
pub struct MaxPool {
    /// `x`.
    pub input: Value,
    /// The windows, none of which is empty.
    pub windows: Windows,
}

impl Operator for MaxPool {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.windows.count()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let x = &values[self.input];
        self.windows.map(|window| members(x, window).fold(f64::NEG_INFINITY, f64::max))
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        pooling::fingerprint(&hashes[self.input], &self.windows)
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::WithResult
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        let (input, windows) = (lowering.read(self.input), &self.windows);
        let range = input.range;
        let input = lowering.ready_for_sum(input, range);
        let layout = results_layout(lowering, &input, windows, windows.size - 1)?;
        let entries = entries_layout(&layout, &fill_gaps(windows), lowering.builder.packing);
        let mut entries = lowering.builder.arrange(&input, &entries);

        let (mut shift, mut quantum) = (lowering.surplus(&input), input.quantum);
        // A value with this much surplus will be rounded later anyway. So it costs nothing to give it
        // more, to compare it in a window whose overflow check other steps share.
        if shift > lowering.format.slack() {
            let (lifted, window) = lowering.common_window(entries, shift);
            quantum *= 2f64.powi(shift - window.shift.cast_signed());
            (entries, shift) = (lifted, window.shift.cast_signed());
        }
        let Lowering { builder, format, .. } = lowering;
        // A difference has twice the range, so its window lies one bit higher.
        let window = format.window(if format.suite == Suite::Fused { shift + 1 } else { 0 });
        let packs = builder.packs(entries) / windows.size;
        let tap = |tap: usize| {
            builder.select(entries, IndexMap::strided(tap, &[(packs, windows.size as isize)]))
        };
        let inputs = (0..windows.size).map(tap).collect();
        let largest = builder.push(Op::Max { inputs, window, gadget: format.gadget(window) });
        Ok(PlacedValue::laid_out(builder, largest, &layout, quantum, range))
    }

    fn effort(&self) -> Effort {
        Effort { steps: self.windows.size, ..Effort::default() }
    }

    /// Absorbs a rearrangement, and moves ahead of a ReLU, which then has fewer elements to compare.
    fn fold(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let Self { input, ref windows } = *self;
        if windows.size == 1 {
            return Some(folder.rearrange(name, input, &windows.elements));
        }
        if let Some((input, moved)) = windows_in_source(folder, input, windows) {
            // A zero that the rearrangement adds takes part in the maximum, unlike a gap in a window.
            let mut pairs = windows.elements.iter().zip(&moved.elements);
            let adds_zeros =
                moved.elements.has_zeros() && pairs.any(|(old, new)| old != NONE && new == NONE);
            return (!adds_zeros).then(|| folder.add(name, Self { input, windows: moved }));
        }
        if let Operation::FarPadding(padding) = &folder.nodes()[input].operation {
            return padding.clone().pooled(folder, name, windows);
        }
        let (activation, operation) = folder.foldable(input)?;
        let (input, slopes) = rising_activation(folder.nodes(), &operation)?;
        let input = folder.add(name, Self { input, windows: windows.clone() });
        let positive = folder.add(&activation, Relu { input });
        let Some([slope, extra]) = slopes else { return Some(positive) };
        Some(folder.add(&activation, Linear { terms: vec![(input, slope), (positive, extra)] }))
    }

    fn wants_channels_in_slots(&self) -> bool {
        true
    }
}

/// The input of a ReLU, or of a leaky one that never falls, so that a maximum may go first.
/// A leaky one also gives its coefficients of `x` and `relu(x)`.
fn rising_activation(nodes: &[Node], operation: &Operation) -> Option<(Value, Option<[f64; 2]>)> {
    if let Operation::Relu(Relu { input }) = operation {
        return Some((*input, None));
    }
    let Operation::Linear(Linear { terms }) = operation else { return None };
    let [(x, slope), (positive, extra)] = terms[..] else { return None };
    let is_leaky =
        matches!(nodes[positive].operation, Operation::Relu(Relu { input }) if input == x);
    (is_leaky && slope >= 0.0 && slope + extra >= 0.0).then_some((x, Some([slope, extra])))
}

/// Windows without gaps: a repeated element does not change a maximum.
fn fill_gaps(windows: &Windows) -> Windows {
    if !windows.elements.has_zeros() {
        return windows.clone();
    }
    let mut filled = windows.elements.to_vec();
    for window in filled.chunks_mut(windows.size) {
        let first = window.iter().copied().find(|&element| element != NONE).unwrap_or(NONE);
        window.iter_mut().filter(|element| **element == NONE).for_each(|element| *element = first);
    }
    Windows { size: windows.size, elements: filled.into() }
}
