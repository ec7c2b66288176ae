//! Depthwise and other convolutions with small groups, whose lanes run across the groups.

use std::ops::Range;

use packshare_kernels::Convolution;

use super::patches::Position;
use crate::lanes::{Factor, Lanes, MAX_PRODUCTS, Multiply};
use crate::span::blocks;
use crate::strips::Stored;
use crate::workers::Part;

/// Whether one group leaves lanes idle that its neighbours can fill.
pub fn suits<S: Lanes>(geometry: &Convolution) -> bool {
    geometry.groups > 1
        && geometry.output_channels < S::COUNT
        && geometry.filter_rows() <= MAX_PRODUCTS
}

pub fn convolve<S: Multiply>(
    lanes: S,
    geometry: &Convolution,
    input: &[u64],
    filters: &Stored<S>,
    part: Part<'_, '_>,
) {
    let image_length = input.len() / geometry.images;
    let positions = part.first_row..part.first_row + part.rows.len();
    let (mut weights, mut spread) = (Vec::new(), Vec::new());
    lanes.vectorize(
        #[inline(always)]
        || {
            for columns in blocks(part.first_column..part.first_column + part.width(), S::COUNT) {
                weights.clear();
                for row in 0..filters.rows {
                    let words = filters.row_from(row, columns.start);
                    weights.push(lanes.left(lanes.load_partial(words)));
                }
                let targets = columns.start - part.first_column..columns.end - part.first_column;
                for in_image in blocks(positions.clone(), geometry.output[0] * geometry.output[1]) {
                    let mut position = Position::at(geometry, in_image.start);
                    let image = &input[position.image * image_length..][..image_length];
                    spread_image(lanes, geometry, image, columns.clone(), &mut spread);
                    for output in
                        &mut part.rows[in_image.start - part.first_row..][..in_image.len()]
                    {
                        let at = position.advance(geometry);
                        let values = window(lanes, geometry, at, &weights, &spread);
                        lanes.store_partial(&mut output[targets.clone()], values);
                    }
                }
            }
        },
    );
}

/// Gives each pixel and input channel a vector, whose lanes hold what each of `columns` reads there.
#[inline(always)]
fn spread_image<S: Lanes>(
    lanes: S,
    geometry: &Convolution,
    image: &[u64],
    columns: Range<usize>,
    spread: &mut Vec<S::Vector>,
) {
    let Convolution { groups, input_channels, output_channels, .. } = *geometry;
    let pixels = image.chunks_exact(groups * input_channels);
    spread.resize(pixels.len() * input_channels, lanes.splat(0));
    if input_channels == 1 && output_channels == 1 {
        for (vector, pixel) in spread.iter_mut().zip(pixels) {
            *vector = lanes.load_partial(&pixel[columns.clone()]);
        }
        return;
    }
    let starts: Vec<_> = columns.map(|column| column / output_channels * input_channels).collect();
    let words: &mut [u64] = bytemuck::cast_slice_mut(spread);
    for (target, pixel) in words.chunks_exact_mut(input_channels * S::COUNT).zip(pixels) {
        for (channel, vector) in target.chunks_exact_mut(S::COUNT).enumerate() {
            for (lane, start) in vector.iter_mut().zip(&starts) {
                *lane = pixel[start + channel];
            }
        }
    }
}

/// The outputs at one position. Taps on padding are skipped.
#[inline(always)]
fn window<S: Multiply>(
    lanes: S,
    geometry: &Convolution,
    at: Position,
    weights: &[Factor<S>],
    spread: &[S::Vector],
) -> S::Vector {
    let Convolution { kernel, input, input_channels: channels, .. } = *geometry;
    let (mut sums, mut step) = ([lanes.begin(lanes.splat(0))], 0);
    for kernel_row in 0..kernel[0] {
        let Some(y) = geometry.source(0, at.y, kernel_row) else { continue };
        for kernel_column in 0..kernel[1] {
            let Some(x) = geometry.source(1, at.x, kernel_column) else { continue };
            let (tap, pixel) = (kernel_row * kernel[1] + kernel_column, y * input[1] + x);
            for channel in 0..channels {
                let weight = weights[tap * channels + channel];
                lanes.multiply_add(&mut sums[0], weight, spread[pixel * channels + channel]);
                lanes.carry(&mut sums, step);
                step += 1;
            }
        }
    }
    lanes.finish(sums[0])
}
