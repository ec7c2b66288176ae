//! From a graph to a public [`Plan`] and its secret [`Weights`].
//!
//! First `passes` rewrite the graph. Then `ranges` gives each value the magnitude that it must stay
//! below, `lower` has each operator choose its layout and scale, and `bounds` proves that no value
//! can wrap around the field. `tune` and `serving` try plans in the clear until one is accurate.

mod accuracy;
mod bounds;
mod label;
mod limits;
mod lower;
mod passes;
mod prepared;
mod probes;
mod ranges;
mod serving;
mod tune;

pub use label::{label_only, same_order};
use packshare_plan::{Plan, Weights};
use prepared::PreparedGraph;
pub use probes::Probes;
pub use ranges::Calibration;
pub use serving::plan_for_serving;
pub use tune::{Tuned, plan_for_samples};

use crate::graph::Graph;
pub use crate::lowering::{PlanError, PlanOptions, Reveal};

/// Plans `graph`. Without `calibration` the plan depends on the architecture and `options` alone,
/// but for one bit: whether the weights are too large for the binary gadget. With it, the plan's
/// scales also show each layer's order of magnitude.
pub fn plan(
    graph: &Graph,
    options: &PlanOptions,
    calibration: Option<&Calibration>,
) -> Result<(Plan, Weights), PlanError> {
    let planned = PreparedGraph::new(graph, options)?.plan_on(options, calibration)?;
    Ok((planned.plan, planned.weights))
}
