//! Cutting operands to fit a binding, and work to fit a dispatch.

use std::ops::Range;

use packshare_shaders::{LANES, TILE};

/// The products that one invocation sums. Lavapipe silently ends an invocation's loops after 65,535
/// iterations in all, and a shader spends at most three on a product.
pub const MAX_DEPTH: usize = 4096;

/// The multiply-adds of one dispatch, so that a slow GPU stays clear of its driver's watchdog.
const MAX_WORK: usize = 1 << 31;

/// What an adapter allows.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The elements in one binding. A power of two, as the sizes of pooled buffers are.
    pub capacity: usize,
    /// The workgroups along one dimension of a dispatch. At least 4.
    pub workgroups: usize,
}

/// A rectangle of a matrix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Area {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl Area {
    pub fn len(&self) -> usize {
        self.rows.len() * self.columns.len()
    }
}

/// How a matrix is cut into tiles: strips of `width` columns, each as many rows as a binding holds.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    pub rows: usize,
    pub columns: usize,
    pub width: usize,
}

pub fn spans(whole: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    let (end, step) = (whole.end, step.max(1));
    whole.step_by(step).map(move |start| start..end.min(start + step))
}

impl Limits {
    /// The grid whose tiles are whole rows or part of one row, and so contiguous in row-major order.
    pub fn grid(self, rows: usize, columns: usize) -> Grid {
        Grid { rows, columns, width: columns.min(self.capacity) }
    }

    pub fn tiles(self, grid: Grid) -> impl Iterator<Item = Area> {
        spans(0..grid.columns, grid.width).flat_map(move |columns| {
            spans(0..grid.rows, self.capacity / grid.width)
                .map(move |rows| Area { rows, columns: columns.clone() })
        })
    }

    /// Cuts the outputs of sums of `depth` products into the parts that one dispatch may make.
    pub fn parts(self, outputs: &Area, depth: usize) -> impl Iterator<Item = Area> {
        // A square of this side has at most `workgroups²` workgroups of `LANES`.
        let side = self.workgroups * LANES.isqrt();
        spans(outputs.columns.clone(), side).flat_map(move |columns| {
            let affordable = MAX_WORK / (columns.len() * depth.max(1));
            let rows = if affordable > TILE { affordable / TILE * TILE } else { affordable };
            spans(outputs.rows.clone(), rows.min(side))
                .map(move |rows| Area { rows, columns: columns.clone() })
        })
    }

    /// The workgroups that give each output of a part an invocation.
    pub fn workgroups_for(self, part: &Area) -> [usize; 3] {
        let count = part.len().div_ceil(LANES);
        let lines = count.div_ceil(self.workgroups);
        [count.div_ceil(lines), lines, 1]
    }
}
