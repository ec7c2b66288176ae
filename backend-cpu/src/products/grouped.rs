//! Depthwise and other convolutions with small groups, whose lanes run across the groups.

use std::ops::Range;

use packshare_kernels::Convolution;

use super::patches::Position;
use crate::lanes::{Factor, Lanes, MAX_PRODUCTS, Multiply};
use crate::span::blocks;
use crate::strips::Stored;
use crate::workers::Part;

/// Whether this kernel applies: a group has too few output channels to fill a vector, so a vector
/// should hold those of several groups.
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
    let taps = [0, 1].map(|axis| taps_inside(geometry, axis));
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
                        let values =
                            window(lanes, [&taps[0][at.y], &taps[1][at.x]], &weights, &spread);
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

/// A kernel position along one axis. Adding the offsets of a vertical and a horizontal tap gives the
/// index of a weight, and the index of the input vector that it multiplies.
struct Tap {
    weight: usize,
    source: usize,
}

/// The taps that miss the padding, for each output position along `axis`. Horizontal ones count
/// every input channel.
fn taps_inside(geometry: &Convolution, axis: usize) -> Vec<Vec<Tap>> {
    let Convolution { kernel, input, input_channels: channels, .. } = *geometry;
    let (weight_step, source_step, each) = match axis {
        0 => (kernel[1] * channels, input[1] * channels, 1),
        _ => (channels, channels, channels),
    };
    let taps_of = |output| {
        let inside = (0..kernel[axis]).filter_map(|k| Some((k, geometry.source(axis, output, k)?)));
        let taps = inside.flat_map(|(k, at)| {
            (0..each)
                .map(move |c| Tap { weight: k * weight_step + c, source: at * source_step + c })
        });
        taps.collect()
    };
    (0..geometry.output[axis]).map(taps_of).collect()
}

/// The outputs at one position.
#[inline(always)]
fn window<S: Multiply>(
    lanes: S,
    [vertical, horizontal]: [&[Tap]; 2],
    weights: &[Factor<S>],
    spread: &[S::Vector],
) -> S::Vector {
    let (mut sums, mut step) = ([lanes.begin(lanes.splat(0))], 0);
    for row in vertical {
        let (weights, spread) = (&weights[row.weight..], &spread[row.source..]);
        for tap in horizontal {
            lanes.multiply_add(&mut sums[0], weights[tap.weight], spread[tap.source]);
            lanes.carry(&mut sums, step);
            step += 1;
        }
    }
    lanes.finish(sums[0])
}
