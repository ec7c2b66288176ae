//! Convolutions and matrix products with trained weights.

mod fold;
mod lower;
mod reference;

pub(super) use lower::times_filters;
use packshare_kernels::Convolution;
pub(super) use reference::convolve as in_floats;

use super::prelude::*;
use crate::values::Filters;
use crate::values::peak;

/// A convolution or matrix product, all in the channels-last order of [`Convolution`].
#[derive(Debug, Clone)]
pub struct Convolve {
    /// The images, or the rows of a matrix.
    pub input: Value,
    /// The sizes, which are public.
    pub geometry: Convolution,
    /// The weights, which are secret.
    pub filters: Filters,
}

impl Operator for Convolve {
    reads!(input);

    fn result_len(&self, _: &[Node]) -> usize {
        self.geometry.output_len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        reference::with_filters(&values[self.input], &self.geometry, &self.filters)
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        fingerprint(&hashes[self.input], &self.geometry, &self.filters)
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        noise.once_shared(self.input) * self.gain()
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        lower::lower(self, lowering, node)
    }

    fn is_finite(&self) -> bool {
        self.filters.is_finite()
    }

    /// The length of the longest vector of weights into one output.
    fn gain(&self) -> f64 {
        let mut squares = vec![0.0; self.geometry.filter_columns()];
        self.filters.for_each_row(squares.len(), |row| {
            squares.iter_mut().zip(row).for_each(|(sum, weight)| *sum += weight * weight);
        });
        peak(&squares).sqrt()
    }

    fn effort(&self) -> Effort {
        let geometry = &self.geometry;
        let windows = geometry.output_len() / geometry.output_channels;
        Effort {
            multiply_adds: geometry.output_len().saturating_mul(geometry.filter_rows()),
            kernel_taps: windows.saturating_mul(geometry.kernel[0] * geometry.kernel[1]),
            steps: 0,
        }
    }

    fn fold(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        self.absorb_normalisation(folder, name)
    }
}

/// Hashes each group of input channels and each filter once, not once for each product.
fn fingerprint(input: &[u64], geometry: &Convolution, filters: &Filters) -> Vec<u64> {
    let Convolution { groups, input_channels, output_channels, kernel, output, .. } = *geometry;
    let columns = filters.column_hashes(geometry.filter_columns());
    let pixels: Vec<u64> =
        input.chunks_exact(input_channels).map(|x| hash(x.iter().copied())).collect();
    let mut hashes = Vec::with_capacity(geometry.output_len());
    for image in pixels.chunks_exact(pixels.len() / geometry.images) {
        for position in 0..output[0] * output[1] {
            for (group, columns) in columns.chunks_exact(output_channels).enumerate() {
                let window = hash((0..kernel[0] * kernel[1]).filter_map(|tap| {
                    let y = geometry.source(0, position / output[1], tap / kernel[1])?;
                    let x = geometry.source(1, position % output[1], tap % kernel[1])?;
                    Some(image[(y * geometry.input[1] + x) * groups + group])
                }));
                hashes.extend(columns.iter().map(|&column| hash([window, column])));
            }
        }
    }
    hashes
}
