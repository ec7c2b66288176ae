//! The float reference of a convolution, as matrix products of its patches and its filters.

use packshare_kernels::Convolution;
use rayon::prelude::*;

use crate::operators::linear::add_multiple;
use crate::values::Filters;

/// The elements of the patches that one task gathers, which keeps them in a core's cache.
const PATCH_ELEMENTS_PER_TASK: usize = 1 << 17;
/// Every task reads all the filters, so it takes at least this many positions however long they are.
const LEAST_POSITIONS_PER_TASK: usize = 32;
/// Below this many rows or columns, rearranging the operands of a matrix product does not pay.
const LEAST_SIDE: usize = 4;

/// [`convolve`], for filters that may be narrower than `f64`.
pub(super) fn with_filters(input: &[f64], geometry: &Convolution, filters: &Filters) -> Vec<f64> {
    let Convolution { images, input_channels, output_channels, .. } = *geometry;
    if images >= LEAST_SIDE
        || *geometry != Convolution::dense(images, input_channels, output_channels)
    {
        return convolve(input, geometry, &filters.widened());
    }
    // A dense layer on few rows uses each weight once and may be huge, so it is widened row by row.
    let (mut output, mut row) = (vec![0.0; geometry.output_len()], 0);
    filters.for_each_row(output_channels, |weights| {
        for (sums, x) in output.chunks_mut(output_channels).zip(input.chunks(input_channels)) {
            add_multiple(sums, x[row], weights);
        }
        row += 1;
    });
    output
}

pub(in crate::operators) fn convolve(
    input: &[f64],
    geometry: &Convolution,
    filters: &[f64],
) -> Vec<f64> {
    let (depth, columns) = (geometry.filter_rows(), geometry.filter_columns());
    let least = if geometry.output_channels < LEAST_SIDE { 1 } else { LEAST_POSITIONS_PER_TASK };
    let positions_per_task = (PATCH_ELEMENTS_PER_TASK / depth).max(least);
    let mut output = vec![0.0; geometry.output_len()];
    let tasks = output.par_chunks_mut(positions_per_task * columns).enumerate();
    tasks.for_each_init(Vec::new, |patches, (task, sums)| {
        for group in 0..geometry.groups {
            patches.clear();
            for position in (task * positions_per_task..).take(sums.len() / columns) {
                add_patch(patches, input, geometry, position, group);
            }
            let first = group * geometry.output_channels;
            multiply(patches, &filters[first..], &mut sums[first..], geometry);
        }
    });
    output
}

/// Appends what one group's filters meet at one output position, in the order of their rows.
fn add_patch(
    patches: &mut Vec<f64>,
    input: &[f64],
    geometry: &Convolution,
    position: usize,
    group: usize,
) {
    let Convolution { input: [height, width], output, kernel, groups, input_channels, .. } =
        *geometry;
    let (image, row, column) =
        (position / output[1] / output[0], position / output[1] % output[0], position % output[1]);
    for y in (0..kernel[0]).map(|tap| geometry.source(0, row, tap)) {
        for x in (0..kernel[1]).map(|tap| geometry.source(1, column, tap)) {
            match y.zip(x).map(|(y, x)| ((image * height + y) * width + x) * groups + group) {
                Some(run) => {
                    patches.extend_from_slice(&input[run * input_channels..][..input_channels])
                }
                None => patches.resize(patches.len() + input_channels, 0.0),
            }
        }
    }
}

/// Adds `patches · filters` to `sums` for one group. The rows of `filters` and of `sums` start at
/// that group's first column, and have the columns of all groups between them.
fn multiply(patches: &[f64], filters: &[f64], sums: &mut [f64], geometry: &Convolution) {
    let (depth, stride, width) =
        (geometry.filter_rows(), geometry.filter_columns(), geometry.output_channels);
    let rows = patches.len() / depth;
    if rows.min(width) < LEAST_SIDE {
        for (patch, sums) in patches.chunks(depth).zip(sums.chunks_mut(stride)) {
            for (&value, weights) in patch.iter().zip(filters.chunks(stride)) {
                add_multiple(&mut sums[..width], value, weights);
            }
        }
        return;
    }
    assert!(
        filters.len() >= (depth - 1) * stride + width && sums.len() >= (rows - 1) * stride + width
    );
    let (left, right, result) = (patches.as_ptr(), filters.as_ptr(), sums.as_mut_ptr());
    let (left_stride, stride) = (depth.cast_signed(), stride.cast_signed());
    // SAFETY: `patches` holds `rows · depth` elements, and the assertion covers the last element
    // of the other two matrices. The rows of `sums` do not overlap, as `width ≤ stride`.
    unsafe {
        matrixmultiply::dgemm(
            rows,
            depth,
            width,
            1.0,
            left,
            left_stride,
            1,
            right,
            stride,
            1,
            1.0,
            result,
            stride,
            1,
        );
    }
}
