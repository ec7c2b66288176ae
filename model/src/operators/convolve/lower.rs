//! The steps for a convolution, in the cheapest of three layouts.

use packshare_kernels::Convolution;
use packshare_plan::{Register, Suite};

use super::Convolve;
use crate::lowering::{MatrixKey, PlanBuilder, cost, dense_layout};
use crate::operators::prelude::*;
use crate::values::tables::channels_of;

/// A convolution's operands, with the filters' entries as the integers they should become.
struct Product<'a> {
    input: PlacedValue,
    geometry: &'a Convolution,
    filters: &'a [f64],
    columns: usize,
    factor: f64,
}

impl Product<'_> {
    /// Names the matrix that puts these filters in `places`, so that the steps of a recurrent
    /// layer share one. It tells filters by where they are, and never by their values.
    fn matrix_key(&self, layout: &'static str, places: impl IntoIterator<Item = u64>) -> MatrixKey {
        let filters = [
            self.filters.as_ptr().addr() as u64,
            self.filters.len() as u64,
            self.columns as u64,
            self.factor.to_bits(),
        ];
        (layout, filters.into_iter().chain(places).collect())
    }

    #[inline]
    fn weight(&self, row: usize, column: usize) -> f64 {
        self.filters[row * self.columns + column] * self.factor
    }
}

/// A result's register, and the place of each of its elements.
type Placed = (Register, Vec<u32>);

/// `rows` copies of a layout of `len` elements, each for the next `len` elements.
fn repeat_layout(layout: &[u32], len: usize, rows: usize) -> Vec<u32> {
    let shifted = |row: usize| {
        layout
            .iter()
            .map(move |&element| if element == NONE { NONE } else { element + (row * len) as u32 })
    };
    (0..rows).flat_map(shifted).collect()
}

pub(super) fn lower(
    convolve: &Convolve,
    lowering: &mut Lowering<'_>,
    node: Value,
) -> Result<PlacedValue, PlanError> {
    let Convolve { input, geometry, filters } = convolve;
    let (packing, paper) = (lowering.builder.packing, lowering.format.suite == Suite::Paper);
    let input = lowering.read(*input);
    let (input, mut quantum) =
        lowering.ready_for_weights(input, node, geometry.filter_rows(), || convolve.gain());
    let (columns, factor) = (geometry.filter_columns(), input.quantum / quantum);
    let product = Product { input, geometry, filters, columns, factor };
    let period = if paper { 1 } else { cost::period(geometry, packing).0 };

    let (register, places) = if prefers_slot_sums(lowering, &product) {
        let shift =
            if paper { lowering.format.surplus(quantum, lowering.ranges.rounded[node]) } else { 0 };
        quantum *= 2f64.powi(shift);
        vector_product(&mut lowering.builder, &product, shift.cast_unsigned())?
    } else if let Some(layout) =
        depthwise_layout(&lowering.builder, &product).filter(|_| period == 1)
    {
        depthwise(&mut lowering.builder, &product, &layout)?
    } else {
        filter_packed(&mut lowering.builder, &product, period)?
    };
    Ok(PlacedValue::at(&lowering.builder, register, places, quantum, lowering.ranges.own[node]))
}

/// `input` times `filters`, at this `quantum`, with the outputs across the slots.
pub(in crate::operators) fn times_filters(
    builder: &mut PlanBuilder,
    input: PlacedValue,
    geometry: &Convolution,
    filters: &[f64],
    quantum: f64,
) -> Result<Placed, PlanError> {
    let (columns, factor) = (geometry.filter_columns(), input.quantum / quantum);
    let period = cost::period(geometry, builder.packing).0;
    filter_packed(builder, &Product { input, geometry, filters, columns, factor }, period)
}

/// Whether summing each output's slots costs less than replicating the input. The paper always sums.
fn prefers_slot_sums(lowering: &Lowering<'_>, product: &Product<'_>) -> bool {
    let Convolution { images, input_channels, output_channels, .. } = *product.geometry;
    if *product.geometry != Convolution::dense(images, input_channels, output_channels) {
        return false;
    }
    let packing = lowering.builder.packing;
    let replicating = input_channels.div_ceil(packing) as f64 * cost::replication(packing);
    let summing = output_channels as f64 * cost::SLOT_SUM + cost::ROUND;
    let needs_replicas = packing > 1 && product.input.register().is_some();
    lowering.format.suite == Suite::Paper
        || (images == 1 && needs_replicas && summing < replicating)
}

/// VecMatMult: the input stays packed, and each output is the sum of the slots of one pack.
fn vector_product(
    builder: &mut PlanBuilder,
    product: &Product<'_>,
    shift: u32,
) -> Result<Placed, PlanError> {
    let Convolution { images: rows, input_channels: inputs, output_channels: outputs, .. } =
        *product.geometry;
    let packing = builder.packing;
    let row_layout = match rows {
        1 => builder.layout_of([&product.input]),
        _ => dense_layout(inputs, packing),
    };
    let input = builder.arrange(&product.input, &repeat_layout(&row_layout, inputs, rows));
    let packs = row_layout.len() / packing;
    let key = product.matrix_key("rows in slots", row_layout.iter().map(|&row| row.into()));
    let weights = builder.reusable_matrix(key, [packs, outputs], |slot, pack, output| {
        match row_layout[pack * packing + slot] {
            NONE => 0.0,
            element => product.weight(element as usize, output),
        }
    })?;
    let geometry = Convolution::dense(rows, packs, outputs);
    let partial_sums = builder.push(Op::Convolve { input, weights, geometry });
    let input = builder.select(partial_sums, dense_layout(rows * outputs, packing));
    Ok((builder.push(Op::SumSlots { input, shift }), identity(rows * outputs)))
}

/// The input with channels across the slots, if the convolution can work on it as it is.
fn depthwise_layout(builder: &PlanBuilder, product: &Product<'_>) -> Option<Vec<u32>> {
    let (geometry, packing) = (product.geometry, builder.packing);
    let pixels = geometry.input_len() / geometry.groups;
    cost::is_depthwise(geometry)
        .then(|| repeat_layout(&dense_layout(geometry.groups, packing), geometry.groups, pixels))
        .filter(|layout| product.input.keeps_slots(layout, packing))
}

fn depthwise(
    builder: &mut PlanBuilder,
    product: &Product<'_>,
    layout: &[u32],
) -> Result<Placed, PlanError> {
    let Convolution { groups: channels, output_channels: multiplier, .. } = *product.geometry;
    let packing = builder.packing;
    let geometry = Convolution { groups: channels.div_ceil(packing), ..*product.geometry };
    let input = builder.arrange(&product.input, layout);
    let shape = [geometry.filter_rows(), geometry.filter_columns()];
    let weights = builder.matrix(shape, |slot, tap, column| {
        let channel = column / multiplier * packing + slot;
        if channel < channels {
            product.weight(tap, channel * multiplier + column % multiplier)
        } else {
            0.0
        }
    })?;
    let place = |element: usize| {
        let (position, channel) = (element / product.columns, element / multiplier % channels);
        let pack =
            (position * geometry.groups + channel / packing) * multiplier + element % multiplier;
        (pack * packing + channel % packing) as u32
    };
    let places = (0..product.geometry.output_len()).map(place).collect();
    Ok((builder.push(Op::Convolve { input, weights, geometry }), places))
}

/// Filter packing: every input element fills a pack, and the outputs lie across the slots.
/// The outputs of `period` images in a row share packs, so that fewer slots stay empty.
fn filter_packed(
    builder: &mut PlanBuilder,
    product: &Product<'_>,
    period: usize,
) -> Result<Placed, PlanError> {
    let whole = product.geometry;
    let packing = builder.packing;
    let lanes = Lanes { pieces: period * whole.groups, piece_len: whole.output_channels, packing };
    let span = lanes.span();
    let images = whole.images.div_ceil(period);
    let geometry = Convolution { images, groups: lanes.pieces, output_channels: span, ..*whole };
    builder.check_size(geometry.input_len().max(geometry.output_len()))?;

    let pixels = whole.input[0] * whole.input[1];
    let elements: Vec<u32> = (0..images * pixels * period)
        .flat_map(|index| {
            let (image, pixel) =
                (index / (pixels * period) * period + index % period, index / period % pixels);
            let position = (image < whole.images).then_some(image * pixels + pixel);
            channels_of(position, whole.groups * whole.input_channels)
        })
        .collect();
    let input = builder.replicate(&product.input, &elements);

    let filter_columns: Vec<Option<usize>> = (0..geometry.filter_columns() * packing)
        .map(|index| {
            lanes.lane(index / packing, span, index % packing).map(|lane| lane % product.columns)
        })
        .collect();
    let shape = [geometry.filter_rows(), geometry.filter_columns()];
    let key = product.matrix_key(
        "columns in slots",
        filter_columns.iter().map(|column| column.map_or(u64::MAX, |column| column as u64)),
    );
    let weights = builder.reusable_matrix(key, shape, |slot, row, column| {
        filter_columns[column * packing + slot].map_or(0.0, |column| product.weight(row, column))
    })?;
    let pieces = builder.push(Op::Convolve { input, weights, geometry });

    let positions = whole.output[0] * whole.output[1];
    let (parts, size) = lanes.parts(span);
    let parts = builder.select(pieces, repeat_layout(&parts, shape[1], images * positions));
    let slots = lanes.packs() * packing;
    let places = (0..whole.images * positions).flat_map(|index| {
        let (image, position) = (index / positions, index % positions);
        let start =
            (image / period * positions + position) * slots + image % period * product.columns;
        start as u32..(start + product.columns) as u32
    });
    Ok((builder.sum(parts, size), places.collect()))
}

/// Runs of output channels laid end to end across packs, one *lane* for each channel.
///
/// A piece is one group of one image. Pieces read different inputs, so each makes its own packs,
/// with zero weights in the lanes of the others; packs that hold several pieces are then added up.
struct Lanes {
    pieces: usize,
    piece_len: usize,
    packing: usize,
}

impl Lanes {
    fn packs(&self) -> usize {
        (self.pieces * self.piece_len).div_ceil(self.packing)
    }

    fn packs_of(&self, piece: usize) -> std::ops::Range<usize> {
        piece * self.piece_len / self.packing..((piece + 1) * self.piece_len).div_ceil(self.packing)
    }

    /// The most packs that a piece touches, which is the filter columns that each piece gets.
    fn span(&self) -> usize {
        (0..self.pieces).map(|piece| self.packs_of(piece).len()).max().unwrap_or(0)
    }

    /// The lane in a slot of a filter column, if it belongs to that column's piece.
    fn lane(&self, column: usize, span: usize, slot: usize) -> Option<usize> {
        let piece = column / span;
        let lane = (self.packs_of(piece).start + column % span) * self.packing + slot;
        (lane / self.piece_len == piece).then_some(lane)
    }

    /// The filter columns that add up to each pack, and the number that all are padded to.
    fn parts(&self, span: usize) -> (Vec<u32>, usize) {
        let mut parts = vec![Vec::new(); self.packs()];
        for piece in 0..self.pieces {
            for (offset, pack) in self.packs_of(piece).enumerate() {
                parts[pack].push((piece * span + offset) as u32);
            }
        }
        let size = parts.iter().map(Vec::len).max().unwrap_or(0);
        parts.iter_mut().for_each(|columns| columns.resize(size, NONE));
        (parts.concat(), size)
    }
}
