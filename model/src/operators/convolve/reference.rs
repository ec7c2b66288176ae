//! The float reference of a convolution.

use packshare_kernels::Convolution;
use rayon::prelude::*;

use crate::operators::linear::add_multiple;

/// The multiply-adds below which handing work to another thread costs more than it saves.
const PRODUCTS_PER_TASK: usize = 1 << 20;

pub(super) fn convolve(input: &[f64], geometry: &Convolution, filters: &[f64]) -> Vec<f64> {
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
