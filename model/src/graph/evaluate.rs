//! The float reference: what a graph computes, in `f64` and in the clear.

use packshare_kernels::Convolution;
use rayon::prelude::*;

use super::{Graph, NONE, Operation, Value, end_to_end, rearrange};

/// The multiply-adds below which handing work to another thread costs more than it saves.
const PRODUCTS_PER_TASK: usize = 1 << 20;

impl Graph {
    /// One sample's result, tail included.
    ///
    /// # Panics
    /// If `sample` does not have [`input_len`](Self::input_len) elements.
    pub fn evaluate(&self, sample: &[f64]) -> Vec<f64> {
        self.tail.apply(self.evaluate_nodes(sample).swap_remove(self.output))
    }

    /// Every node's result for one sample, indexed by [`Value`].
    ///
    /// # Panics
    /// If `sample` does not have [`input_len`](Self::input_len) elements.
    pub fn evaluate_nodes(&self, sample: &[f64]) -> Vec<Vec<f64>> {
        assert_eq!(sample.len(), self.input_len(), "the sample does not fit the graph's input");
        let mut values = vec![sample.to_vec()];
        for node in &self.nodes[1..] {
            let result = node.operation.compute(|value| &values[value]);
            values.push(result);
        }
        values
    }
}

impl Operation {
    /// The operation's result, given the results that it reads.
    pub(crate) fn compute<'a>(&self, read: impl Fn(Value) -> &'a [f64]) -> Vec<f64> {
        match self {
            Self::Input => read(0).to_vec(),
            Self::Rearrange { inputs, elements } => match inputs[..] {
                [only] => rearrange(read(only), elements),
                _ => rearrange(&end_to_end(inputs, read), elements),
            },
            Self::Convolve { input, geometry, filters } => {
                convolve(read(*input), geometry, filters)
            }
            Self::Scale { input, factors } => map(read(*input), |i, x| x * factors.at(i)),
            Self::Offset { input, offsets } => map(read(*input), |i, x| x + offsets.at(i)),
            Self::Linear { terms } => {
                let mut sums = vec![0.0; terms.first().map_or(0, |term| read(term.0).len())];
                for &(term, coefficient) in terms {
                    add_multiple(&mut sums, coefficient, read(term));
                }
                sums
            }
            Self::Multiply { left, right } => {
                let right = read(*right);
                map(read(*left), |i, x| x * right[i])
            }
            Self::Relu { input } => map(read(*input), |_, x| x.max(0.0)),
            Self::MaxPool { input, windows } => {
                let x = read(*input);
                let largest = |window| members(x, window).fold(f64::NEG_INFINITY, f64::max);
                windows.elements.chunks_exact(windows.size).map(largest).collect()
            }
            Self::AveragePool { input, windows, divisors } => {
                let x = read(*input);
                (windows.elements.chunks_exact(windows.size).zip(divisors))
                    .map(|(window, &divisor)| members(x, window).sum::<f64>() / f64::from(divisor))
                    .collect()
            }
        }
    }
}

/// The elements of `x` that one window holds.
pub(crate) fn members<T: Copy>(x: &[T], window: &[u32]) -> impl Iterator<Item = T> {
    window.iter().filter(|&&i| i != NONE).map(|&i| x[i as usize])
}

fn map(x: &[f64], function: impl Fn(usize, f64) -> f64) -> Vec<f64> {
    x.iter().enumerate().map(|(i, &x)| function(i, x)).collect()
}

#[inline]
fn add_multiple(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

fn convolve(input: &[f64], geometry: &Convolution, filters: &[f64]) -> Vec<f64> {
    let mut output = vec![0.0; geometry.output_len()];
    let row_len = geometry.output[1] * geometry.filter_columns();
    let image_len = input.len() / geometry.images;
    output
        .par_chunks_mut(row_len)
        .with_min_len(PRODUCTS_PER_TASK.div_ceil(row_len * geometry.filter_rows()))
        .enumerate()
        .for_each(|(row, sums)| {
            let image = &input[row / geometry.output[0] * image_len..][..image_len];
            convolve_row(image, geometry, filters, row % geometry.output[0], sums);
        });
    output
}

/// Finishes one kernel position over the whole row before the next, so its filters stay in cache.
fn convolve_row(
    image: &[f64],
    geometry: &Convolution,
    filters: &[f64],
    row: usize,
    sums: &mut [f64],
) {
    let columns = geometry.filter_columns();
    let pixel_len = geometry.groups * geometry.input_channels;
    for (tap, filters) in filters.chunks_exact(geometry.input_channels * columns).enumerate() {
        let Some(y) = geometry.source(0, row, tap / geometry.kernel[1]) else { continue };
        for (column, sums) in sums.chunks_exact_mut(columns).enumerate() {
            let Some(x) = geometry.source(1, column, tap % geometry.kernel[1]) else { continue };
            let pixel = &image[(y * geometry.input[1] + x) * pixel_len..][..pixel_len];
            for group in 0..geometry.groups {
                let first = group * geometry.output_channels;
                let sums = &mut sums[first..][..geometry.output_channels];
                let values = &pixel[group * geometry.input_channels..][..geometry.input_channels];
                // After a ReLU about half the values are zero.
                for (channel, &value) in values.iter().enumerate().filter(|(_, v)| **v != 0.0) {
                    add_multiple(sums, value, &filters[channel * columns + first..]);
                }
            }
        }
    }
}
