//! Matrix products and convolutions. A matrix product is the convolution of 1×1 images.

mod blocked;
mod grouped;
mod narrow;
mod patches;
mod winograd;

use packshare_kernels::{Convolution, Matrix};

use crate::lanes::Multiply;
use crate::strips::Stored;
use crate::workers::{Part, Workers};

/// The right operand.
#[derive(Clone, Copy)]
pub enum Filters<'a, S: Multiply> {
    RowMajor(Matrix<'a>),
    Prepared(&'a Stored<S>),
}

pub fn convolve<S: Multiply>(
    lanes: S,
    workers: &Workers,
    geometry: &Convolution,
    input: &[u64],
    filters: Filters<'_, S>,
    output: &mut [u64],
) {
    let (depth, columns) = (geometry.filter_rows(), geometry.filter_columns());
    if output.is_empty() || input.is_empty() || depth == 0 {
        return output.fill(0);
    }
    let work = (output.len() / S::COUNT).saturating_mul(depth);
    let kernel = &|part: Part<'_, '_>| match filters {
        Filters::Prepared(filters) if grouped::suits::<S>(geometry) => {
            grouped::convolve(lanes, geometry, input, filters, part);
        }
        Filters::Prepared(filters) if winograd::suits::<S>(geometry) => {
            winograd::convolve(lanes, geometry, input, filters, part);
        }
        _ => blocked::convolve(lanes, geometry, input, filters, part),
    };
    let mut rows: Vec<_> = output.chunks_mut(columns).collect();
    // A part of the rows reads all the filters, and a part of the columns reads all the input. Cut
    // so that the operand which every thread reads is the smaller one.
    if rows.len() > columns {
        // Winograd's method makes two lines of an image at once.
        let step = if winograd::suits::<S>(geometry) { 2 * geometry.output[1] } else { 1 };
        workers.by_rows(work, step, &mut rows, kernel);
    } else {
        workers.by_columns(work, &mut rows, kernel);
    }
}
