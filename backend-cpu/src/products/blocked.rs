//! The general product. A block of the filters stays in the second-level cache while panels of the
//! input, each small enough for the first, pass over it.

use std::ops::Range;

use packshare_kernels::{Convolution, Write};

use super::Filters;
use super::narrow::{self, Dots};
use super::patches::{Patches, Position};
use crate::lanes::{Factor, Multiply};
use crate::span::blocks;
use crate::strips::{SLAB_ROWS, Slab, SlabFrom, strip_width};
use crate::tile::{MAX_TILE_ROWS, Rows, Tile, fill_row, row_tiles};
use crate::workers::Part;

/// The filter elements in a block: 256 KiB.
const BLOCK_ELEMENTS: usize = 1 << 15;

pub fn convolve<S: Multiply>(
    lanes: S,
    geometry: &Convolution,
    input: &[u64],
    filters: Filters<'_, S>,
    part: Part<'_, '_>,
) {
    let (all_rows, width) = (0..geometry.filter_rows(), part.width());
    let slab_rows = all_rows.len().min(SLAB_ROWS);
    let block_width = BLOCK_ELEMENTS / slab_rows.next_power_of_two();
    let part_columns = part.first_column..part.first_column + width;
    let mut packed = Vec::new();
    let mut pass = Pass {
        geometry,
        patches: Patches::new(geometry, input),
        gathered: vec![0; S::TILE_ROWS * slab_rows],
        panel: vec![bytemuck::Zeroable::zeroed(); S::TILE_ROWS * slab_rows.div_ceil(S::COUNT)],
        transposed: Vec::new(),
        part,
    };
    for group_columns in blocks(part_columns, geometry.output_channels) {
        for rows in blocks(all_rows.clone(), SLAB_ROWS) {
            pass.patches.select(group_columns.start / geometry.output_channels, rows.clone());
            for columns in blocks(group_columns.clone(), block_width) {
                let slab = match filters {
                    Filters::Prepared(stored) => stored.slab(rows.start),
                    Filters::RowMajor(matrix) => {
                        let length = matrix.columns;
                        let source = &matrix.values[rows.start * length..rows.end * length];
                        packed.resize(rows.len() * columns.len(), 0);
                        Slab::pack(lanes, source, length, columns.clone(), &mut packed)
                    }
                };
                lanes.vectorize(
                    #[inline(always)]
                    || pass.over(lanes, &slab, rows.clone(), columns),
                );
            }
        }
    }
}

/// The operands and scratch buffers of one part, which every block of the filters reuses.
struct Pass<'a, 'b, S: Multiply> {
    geometry: &'a Convolution,
    patches: Patches<'a>,
    gathered: Vec<u64>,
    panel: Vec<Factor<S>>,
    transposed: Vec<u64>,
    part: Part<'a, 'b>,
}

impl<S: Multiply> Pass<'_, '_, S> {
    /// Adds the products with one block of the filters to every position of the part.
    #[inline(always)]
    fn over(&mut self, lanes: S, slab: &Slab<'_>, rows: Range<usize>, columns: Range<usize>) {
        let (depth, first_column) = (rows.len(), self.part.first_column);
        let stride = depth.div_ceil(S::COUNT);
        let write = if rows.start == 0 { Write::Replace } else { Write::Add };
        // The columns past the last whole vector would leave lanes idle in a tile.
        let ragged = (columns.end - columns.end % S::COUNT).max(columns.start)..columns.end;
        let is_narrow = narrow::suits::<S>(depth, ragged.len());
        let wide = if is_narrow { columns.start..ragged.start } else { columns };
        if is_narrow {
            narrow::transpose::<S>(slab, depth, ragged, &mut self.transposed);
        }
        // The tile's spans must not cross strips, so a block that starts within one is cut in two.
        let aligned = wide.start.next_multiple_of(strip_width::<S>()).min(wide.end);
        let [start, aligned, end] = [wide.start, aligned, wide.end].map(|c| c - first_column);
        let mut position = Position::at(self.geometry, self.part.first_row);
        for tile in row_tiles::<S>(self.part.rows.len()) {
            let height = tile.len();
            // Gathering all rows first lets those stores land before they are read back.
            let mut patches = [&[][..]; MAX_TILE_ROWS];
            let buffers = self.gathered.chunks_exact_mut(depth);
            for (patch, buffer) in patches[..height].iter_mut().zip(buffers) {
                *patch = self.patches.read(lanes, position.advance(self.geometry), buffer);
            }
            for (row, patch) in patches[..height].iter().enumerate() {
                fill_row(lanes, patch, &mut self.panel, row, height);
            }
            self.patches.prefetch(lanes, position, S::TILE_ROWS);
            let left = &self.panel[..height * stride];
            let outputs = &mut self.part.rows[tile];
            if is_narrow {
                let transposed = &self.transposed;
                Dots { left, transposed, outputs, first_column: end, write }.run_on(lanes, height);
            }
            for columns in [start..aligned, aligned..end].into_iter().filter(|c| !c.is_empty()) {
                let right = SlabFrom { slab, first_column };
                Tile { left, right, outputs, columns, write }.run_on(lanes, height);
            }
        }
    }
}
