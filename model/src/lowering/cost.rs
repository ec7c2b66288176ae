//! The fused suite's costs, as far as layouts depend on them. The unit is one degree reduction of one
//! pack.

use packshare_kernels::Convolution;

/// One comparison of one pack.
pub(crate) const COMPARISON: f64 = 93.0;

/// What a saving must reach to be worth another round.
pub(crate) const ROUND: f64 = 1500.0;

/// The share of a layer's packs that a fuller layout must save to be worth its larger filters.
pub(crate) const WORTHWHILE_SAVING: f64 = 0.04;

/// The most slots that filters may grow to for the sake of fuller packs.
const MAX_REPEATED_FILTER_SLOTS: usize = 1 << 23;

/// Replicating one pack.
pub(crate) fn replication(packing: usize) -> f64 {
    1.0 + 0.6 * packing as f64
}

/// Summing the slots of one pack.
pub(crate) const SLOT_SUM: f64 = 1.2;

/// The packs of one output position, when every `period` images lie end to end in shared packs.
fn packs(geometry: &Convolution, packing: usize, period: usize) -> usize {
    let packs_of = |images: usize| (images * geometry.filter_columns()).div_ceil(packing);
    geometry.images / period * packs_of(period) + packs_of(geometry.images % period)
}

/// How many images should share packs, and the share of the packs that this saves.
///
/// Each of those images needs its own copy of the filters, moved to its slots.
pub(crate) fn period(geometry: &Convolution, packing: usize) -> (usize, f64) {
    let columns = geometry.groups * (geometry.output_channels.div_ceil(packing) + 1);
    let affordable = MAX_REPEATED_FILTER_SLOTS / (geometry.filter_rows() * columns * packing);
    let periods = 1..=packing.min(geometry.images).min(affordable).max(1);
    let packs = |period| packs(geometry, packing, period) as f64;
    let fewest = periods.clone().map(packs).fold(f64::INFINITY, f64::min);
    let period = periods.into_iter().find(|&period| packs(period) <= 1.02 * fewest).unwrap_or(1);
    let saving = 1.0 - packs(period) / packs(1);
    if saving < WORTHWHILE_SAVING { (1, 0.0) } else { (period, saving) }
}

/// Whether each output channel reads a single input channel, so that it can stay in its slot.
pub(crate) fn is_depthwise(geometry: &Convolution) -> bool {
    geometry.groups > 1 && geometry.input_channels == 1
}
