//! The steps for a convolution, in the cheapest of three layouts.

use packshare_kernels::Convolution;
use packshare_plan::{Register, Suite};

use super::Convolve;
use crate::lowering::{FilterMatrix, InSlots, PlanBuilder, cost, dense_layout};
use crate::operators::prelude::*;
use crate::values::Filters;

/// A convolution's operands, with the factor that turns a weight into the integer that stands for it.
struct Product<'a> {
    input: PlacedValue,
    geometry: &'a Convolution,
    filters: &'a Filters,
    columns: usize,
    factor: f64,
}

impl Product<'_> {
    fn matrix(&self, in_slots: InSlots) -> FilterMatrix {
        FilterMatrix {
            filters: self.filters.clone(),
            columns: self.columns,
            factor: self.factor,
            in_slots,
        }
    }
}

/// A result's register, and the place of each of its elements.
type Placed = (Register, IndexMap);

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
    filters: &Filters,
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
    let input = builder.arrange(&product.input, &row_layout.repeated(rows, inputs as isize));
    let packs = row_layout.len() / packing;
    let weights = builder.reusable_matrix(product.matrix(InSlots::Rows(row_layout)))?;
    let geometry = Convolution::dense(rows, packs, outputs);
    let partial_sums = builder.push(Op::Convolve { input, weights, geometry });
    let input = builder.select(partial_sums, dense_layout(rows * outputs, packing));
    Ok((builder.push(Op::SumSlots { input, shift }), IndexMap::identity(rows * outputs)))
}

/// The input with channels across the slots, if the convolution can work on it as it is.
fn depthwise_layout(builder: &PlanBuilder, product: &Product<'_>) -> Option<IndexMap> {
    let (geometry, packing) = (product.geometry, builder.packing);
    let pixels = geometry.input_len() / geometry.groups;
    cost::is_depthwise(geometry)
        .then(|| dense_layout(geometry.groups, packing).repeated(pixels, geometry.groups as isize))
        .filter(|layout| builder.keeps_slots(&product.input, layout))
}

fn depthwise(
    builder: &mut PlanBuilder,
    product: &Product<'_>,
    layout: &IndexMap,
) -> Result<Placed, PlanError> {
    let Convolution { groups: channels, output_channels: multiplier, .. } = *product.geometry;
    let packing = builder.packing;
    let geometry = Convolution { groups: channels.div_ceil(packing), ..*product.geometry };
    let input = builder.arrange(&product.input, layout);
    // A pack of channels has one filter column for each of a channel's outputs.
    let channel_packs = dense_layout(channels, packing).to_vec();
    let columns_of = |pack: &[u32]| {
        IndexMap::from(pack).map(|channel| channel * multiplier as u32).repeated(multiplier, 1)
    };
    let columns: IndexMap =
        channel_packs.chunks(packing).flat_map(|pack| columns_of(pack).to_vec()).collect();
    let of_position = columns.positions(product.columns).expect("each column has one place");
    let places = of_position
        .repeated(product.geometry.output_len() / product.columns, columns.len() as isize);
    let weights = builder.matrix(product.matrix(InSlots::Columns(columns)))?;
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

    let (pixels, channels) = (whole.input[0] * whole.input[1], whole.groups * whole.input_channels);
    let (full, spare) = (whole.images / period, whole.images % period);
    // The images of a period become groups of channels, so they alternate at each pixel.
    let interleaved = |images: usize| {
        let of_pixel =
            IndexMap::strided(0, &[(images, (pixels * channels) as isize), (channels, 1)]);
        of_pixel.padded(period * channels).repeated(pixels, channels as isize)
    };
    let period_len = period * pixels * channels;
    let elements = IndexMap::concat([
        interleaved(period).repeated(full, period_len as isize),
        interleaved(spare).shifted(full * period_len),
    ]);
    let input = builder.replicate(&product.input, &elements);

    let column = |place: usize| {
        let lane = lanes.lane(place / packing, span, place % packing);
        lane.map_or(NONE, |lane| (lane % product.columns) as u32)
    };
    let columns = (0..geometry.filter_columns() * packing).map(column).collect();
    let weights = builder.reusable_matrix(product.matrix(InSlots::Columns(columns)))?;
    let pieces = builder.push(Op::Convolve { input, weights, geometry });

    let positions = whole.output[0] * whole.output[1];
    let (parts, size) = lanes.parts(span);
    let parts = builder
        .select(pieces, parts.repeated(images * positions, geometry.filter_columns() as isize));
    let slots = lanes.packs() * packing;
    let places_of = |images: usize| {
        let columns = product.columns;
        IndexMap::strided(
            0,
            &[(images, columns as isize), (positions, slots as isize), (columns, 1)],
        )
    };
    let places = IndexMap::concat([
        places_of(period).repeated(full, (positions * slots) as isize),
        places_of(spare).shifted(full * positions * slots),
    ]);
    Ok((builder.sum(parts, size), places))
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
    fn parts(&self, span: usize) -> (IndexMap, usize) {
        let mut parts = vec![Vec::new(); self.packs()];
        for piece in 0..self.pieces {
            for (offset, pack) in self.packs_of(piece).enumerate() {
                parts[pack].push((piece * span + offset) as u32);
            }
        }
        let size = parts.iter().map(Vec::len).max().unwrap_or(0);
        parts.iter_mut().for_each(|columns| columns.resize(size, NONE));
        (parts.concat().into(), size)
    }
}
