//! From a graph to a public [`Plan`] and its secret [`Weights`].
//!
//! First `passes` rewrite the graph. Then `ranges` gives each value the magnitude that it must stay
//! below, `lower` has each operator choose its layout and scale, and `bounds` proves that no value
//! can wrap around the field. `tune` and `serving` try plans in the clear until one is accurate.

mod accuracy;
mod bounds;
mod builder;
pub(crate) mod cost;
mod error;
mod layout;
mod limits;
mod lower;
mod options;
mod passes;
mod probes;
mod ranges;
mod scales;
mod serving;
mod tune;

pub(crate) use builder::PlanBuilder;
pub use error::PlanError;
pub(crate) use layout::{Held, Source, dense_layout};
pub(crate) use lower::Planner;
use options::Format;
pub use options::PlanOptions;
use packshare_plan::{InputRange, Plan, Rounding, Suite, Weights};
pub(crate) use passes::{Folder, is_sample};
pub use probes::Probes;
pub use ranges::Calibration;
use ranges::Ranges;
pub(crate) use ranges::{Noise, peak};
pub use serving::plan_for_serving;
pub use tune::{Tuned, plan_for_samples};

use crate::graph::Graph;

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
    let graph = passes::prepare(graph, options);
    let ranges = Ranges::new(&graph, &format, calibration)?;
    let probes = if options.probes { probes::probed(&graph) } else { Vec::new() };
    let mut planner = Planner::new(&graph, format, &ranges, options.packing);
    let openings = planner.run(&probes)?;

    let PlanBuilder { steps, layers, shapes, matrices, .. } = planner.builder;
    let input_range = |input| InputRange::within(ranges.own[input]);
    let input_ranges = graph.input_values().into_iter().map(input_range).collect();
    let plan = Plan {
        suite: options.suite,
        packing: options.packing,
        threshold: options.threshold,
        rounding: Rounding::Random,
        signature: graph.signature,
        input_ranges,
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
