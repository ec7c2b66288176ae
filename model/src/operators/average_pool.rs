//! The mean or the sum of each window.

use super::Rearrange;
use super::pooling::{self, entries_layout, results_layout, windows_in_source};
use super::prelude::*;
use crate::values::Windows;
use crate::values::members;

/// `y[i]` is the sum of window `i` of `x`, over `divisors[i]`.
#[derive(Debug, Clone)]
pub struct AveragePool {
    /// `x`.
    pub input: Value,
    /// The windows.
    pub windows: Windows,
    /// The divisors, which are public.
    pub divisors: Vec<u32>,
}

impl Operator for AveragePool {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.windows.count()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let x = &values[self.input];
        let sums = self.windows.map(|window| members(x, window).sum::<f64>());
        sums.iter().zip(&self.divisors).map(|(sum, &divisor)| sum / f64::from(divisor)).collect()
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

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        // Folding leaves one divisor, which costs nothing: it changes what the integers stand for.
        let (range, divisor) = (lowering.ranges.own[node], f64::from(self.divisors[0]));
        let input = if lowering.is_whole(node) {
            lowering.read_exactly(self.input)
        } else {
            let input = lowering.read(self.input);
            lowering.ready_for_sum(input, range * divisor)
        };
        let layout = results_layout(lowering, &input, &self.windows, 0)?;
        let builder = &mut lowering.builder;
        let entries =
            builder.arrange(&input, &entries_layout(&layout, &self.windows, builder.packing));
        let sums = builder.sum(entries, self.windows.size);
        Ok(PlacedValue::laid_out(builder, sums, &layout, input.quantum / divisor, range))
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        let bound =
            bounds[self.input].filter(|_| self.divisors.iter().all(|&divisor| divisor == 1))?;
        Some(bound * self.windows.size as f64)
    }

    /// Absorbs a rearrangement, and splits into one pooling for each divisor.
    fn fold(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let Self { input, ref windows, ref divisors } = *self;
        if let Some((input, windows)) = windows_in_source(folder, input, windows) {
            return Some(folder.add(name, Self { input, windows, divisors: divisors.clone() }));
        }
        if divisors.iter().all(|&divisor| divisor == divisors[0]) {
            return None;
        }
        let mut order = Vec::from_iter(0..divisors.len() as u32);
        order.sort_by_key(|&window| divisors[window as usize]);
        let pool = |part: &[u32]| {
            let starts: IndexMap = part.iter().map(|window| window * windows.size as u32).collect();
            let elements = windows.elements.pick(&starts.nested(&IndexMap::identity(windows.size)));
            let windows = Windows { size: windows.size, elements };
            folder.keep(
                name,
                Self { input, windows, divisors: vec![divisors[part[0] as usize]; part.len()] },
            )
        };
        let parts = order.chunk_by(|&a, &b| divisors[a as usize] == divisors[b as usize]);
        let inputs = parts.map(pool).collect();
        Some(folder.keep(name, Rearrange { inputs, elements: IndexMap::from(order).inverse()? }))
    }

    fn wants_channels_in_slots(&self) -> bool {
        true
    }
}
