//! From a graph to a public [`Plan`] and its secret [`Weights`].
//!
//! A few passes rewrite the graph: `fold` merges rearrangements, folds scales and offsets into
//! weights and pools before ReLU; `columns` lets products read raw columns from the sample; for
//! the fused suite, `separate` and `spread` save comparisons.
//! Then `ranges` gives each value a range, and `lower` chooses layouts and scales node by node.

mod bounds;
mod builder;
mod columns;
mod cost;
mod error;
mod fold;
mod judge;
mod layout;
mod limits;
mod lower;
mod options;
mod pools;
mod probes;
mod products;
mod ranges;
mod rewrite;
mod scales;
mod separate;
mod serving;
mod spread;
mod tune;

pub use error::PlanError;
pub use options::PlanOptions;
pub use probes::Probes;
pub use ranges::Calibration;
pub use serving::plan_for_serving;
pub use tune::{Tuned, plan_for_samples};

use crate::graph::Graph;
use builder::Builder;
use lower::Lowering;
use options::Format;
use packshare_plan::{InputRange, Plan, Rounding, Suite, Weights};
use ranges::Ranges;

/// Plans `graph`. Without `calibration` the plan depends on the architecture and `options` alone;
/// with it, the plan's scales also show each layer's order of magnitude.
pub fn plan(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
) -> Result<(Plan, Weights), PlanError> {
    plan_with(graph, options, calibration.map(|calibration| &calibration.samples[..]))
}

fn plan_with(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&[Vec<f64>]>,
) -> Result<(Plan, Weights), PlanError> {
    let format = Format::new(options, calibration.is_some())?;
    limits::check_work(graph)?;
    let graph = prepare(graph, options);
    let ranges = Ranges::new(&graph, &format, calibration)?;
    let probes = if options.probes { probes::probed(&graph) } else { Vec::new() };
    let mut lowering =
        Lowering { graph: &graph, format, ranges: &ranges, builder: Builder::new(options.packing) };
    let openings = lowering.run(&probes)?;

    let Builder { steps, layers, shapes, matrices, .. } = lowering.builder;
    let plan = Plan {
        suite: options.suite,
        packing: options.packing,
        threshold: options.threshold,
        rounding: Rounding::Random,
        signature: graph.signature,
        input_ranges: vec![InputRange::within(ranges.own[0])],
        weights: shapes,
        layers,
        steps,
        openings,
        tail: graph.tail,
    };
    let weights = Weights { matrices };
    plan.validate()?;
    if options.suite == Suite::Fused && calibration.is_none() {
        bounds::check_no_wrap(&plan, &weights)?;
    }
    Ok((plan, weights))
}

/// The graph as it is lowered.
fn prepare(graph: &Graph, options: &PlanOptions) -> Graph {
    let folded = simplify(graph);
    // The baseline keeps the paper's layouts and its count of comparisons.
    if options.suite == Suite::Paper {
        return folded;
    }
    spread::spread(&separate::separate(&folded), options.packing.max(1))
}

/// The graph with the weights that will be rounded.
fn simplify(graph: &Graph) -> Graph {
    let folded = fold::fold(graph);
    columns::read_directly(&folded).map_or(folded, |direct| fold::fold(&direct))
}
