//! Products and convolutions of tiled operands.

use std::ops::Range;

use packshare_kernels::{BackendError, Convolution};
use packshare_shaders::{Kernel, TILE};

use crate::call::{Call, Dispatch, Tile, check_addressable};
use crate::tiling::{Area, MAX_DEPTH, spans};

/// With a side shorter than this, most of a tile would be padding.
const SHORTEST_TILED_SIDE: usize = TILE / 2;

/// A matrix in contiguous tiles, which the shaders read as one flat list.
#[derive(Clone, Copy)]
pub struct Flat<'a> {
    pub tiles: &'a [Tile],
    pub columns: usize,
}

impl Flat<'_> {
    fn span(self, tile: &Tile) -> Range<usize> {
        let start = tile.area.rows.start * self.columns + tile.area.columns.start;
        start..start + tile.area.len()
    }
}

/// Each output tile with each tile of the right operand that has the same columns.
pub fn aligned<'a>(
    outputs: &'a [Tile],
    rights: &'a [Tile],
) -> impl Iterator<Item = (&'a Tile, &'a Tile)> {
    outputs.iter().flat_map(move |output| {
        let beside = rights.iter().filter(|right| right.area.columns == output.area.columns);
        beside.map(move |right| (output, right))
    })
}

/// Adds the convolution of `left` with the filters `rights` to `outputs`.
pub fn multiply(
    call: &mut Call<'_>,
    geometry: &Convolution,
    left: Flat<'_>,
    rights: &[Tile],
    outputs: &[Tile],
) -> Result<(), BackendError> {
    let reach = [0, 1].map(|axis| {
        let last = |count: usize, step: usize| count.saturating_sub(1).saturating_mul(step);
        last(geometry.output[axis], geometry.stride[axis])
            .saturating_add(last(geometry.kernel[axis], geometry.dilation[axis]))
    });
    check_addressable([geometry.input_len()].into_iter().chain(reach).chain(geometry.padding))?;
    let positions = geometry.output[0] * geometry.output[1];
    let image_len = geometry.input_len() / geometry.images;

    for (output, right) in aligned(outputs, rights) {
        for depth in spans(right.area.rows.clone(), MAX_DEPTH) {
            for part in call.device.limits.parts(&output.area, depth.len()) {
                let read = part.rows.start / positions * image_len
                    ..part.rows.end.div_ceil(positions) * image_len;
                for tile in left.tiles {
                    let left_span = left.span(tile);
                    if left_span.end <= read.start || read.end <= left_span.start {
                        continue;
                    }
                    let mut dispatch = Dispatch {
                        depth: depth.clone(),
                        geometry: *geometry,
                        left: Some(&tile.buffer),
                        left_span,
                        right: Some(right),
                        ..call.over(Kernel::Thin, output, part.clone())
                    };
                    if let Some(tiles) = tiles_for(&part, depth.len(), geometry.output_channels) {
                        (dispatch.kernel, dispatch.workgroups) = (Kernel::Tiled, tiles);
                    }
                    call.dispatch(dispatch);
                }
            }
        }
    }
    Ok(())
}

/// The workgroups of the tiled kernel, by column, row and channel group, unless the part is thin.
fn tiles_for(part: &Area, depth: usize, group_columns: usize) -> Option<[usize; 3]> {
    let width = part.columns.len().min(group_columns);
    let groups = part.columns.end.div_ceil(group_columns) - part.columns.start / group_columns;
    (part.rows.len().min(width).min(depth) >= SHORTEST_TILED_SIDE)
        .then(|| [width.div_ceil(TILE), part.rows.len().div_ceil(TILE), groups])
}
