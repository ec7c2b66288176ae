//! Gathering by a transpose. One row at a time, it would load a cache line for every element.

use super::IndexMap;

/// The rows that are written together. Their sources share a cache line.
const TILE_ROWS: usize = 8;
/// A shorter map's source stays in the cache anyway.
const LEAST_LEN: usize = 1 << 12;

/// The two innermost loops of a map: `rows` that start at neighbouring elements, each of `columns`
/// elements that lie `stride` apart.
pub(super) struct Transpose {
    rows: usize,
    columns: usize,
    stride: usize,
}

impl IndexMap {
    pub(super) fn as_transpose(&self) -> Option<Transpose> {
        if self.len() < LEAST_LEN {
            return None;
        }
        let [(columns, stride), (rows, 1), ..] = self.loops()?[..] else { return None };
        let stride = usize::try_from(stride).ok()?;
        (rows.min(columns).min(stride) >= TILE_ROWS).then_some(Transpose { rows, columns, stride })
    }
}

impl Transpose {
    /// Gathers by `map` from `position` on. What makes no whole tile is left to `by_runs`.
    pub(super) fn gather<T: Copy>(
        &self,
        map: &IndexMap,
        mut position: usize,
        source: &[T],
        mut output: &mut [T],
        by_runs: impl Fn(usize, &mut [T]),
    ) {
        let Self { rows, columns, stride } = *self;
        while !output.is_empty() {
            let (row, column) = (position / columns % rows, position % columns);
            let is_tile =
                column == 0 && row + TILE_ROWS <= rows && output.len() >= TILE_ROWS * columns;
            let len =
                if is_tile { TILE_ROWS * columns } else { output.len().min(columns - column) };
            let part = output.split_off_mut(..len).expect("the part is no longer than the output");
            if is_tile {
                let source = &source[map.at(position) as usize..];
                for column in 0..columns {
                    let neighbours = &source[column * stride..][..TILE_ROWS];
                    for (row, &element) in neighbours.iter().enumerate() {
                        part[row * columns + column] = element;
                    }
                }
            } else {
                by_runs(position, part);
            }
            position += len;
        }
    }
}
