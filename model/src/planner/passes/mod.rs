//! Passes, which turn a graph into an equivalent one that is cheaper or more accurate to run.
//!
//! Every decision looks at sizes and index tables alone, never at a trained number.

mod fold;
mod patches;
mod pool_rows;
mod raw_columns;
mod rewrite;

pub(crate) use fold::Folder;
use packshare_plan::Suite;
pub(crate) use rewrite::is_sample;

use super::PlanOptions;
use crate::graph::Graph;

/// A pass gives a new graph, or nothing if it has no change to make.
type Pass = fn(&Graph, &PlanOptions) -> Option<Graph>;

/// The passes for every plan, in order. They settle which weights are rounded.
const SIMPLIFYING: [Pass; 2] = [fold::fold, raw_columns::read_raw_columns];

/// The passes that follow in the fused suite. The paper's keeps its own count of comparisons.
const SAVING_COMPARISONS: [Pass; 2] = [pool_rows::pool_rows_first, patches::cut_into_patches];

fn run(passes: &[Pass], graph: &Graph, options: &PlanOptions) -> Graph {
    let changed = passes.iter().fold(None, |changed: Option<Graph>, pass| {
        pass(changed.as_ref().unwrap_or(graph), options).or(changed)
    });
    changed.unwrap_or_else(|| graph.clone())
}

/// The graph with the weights that will be rounded.
pub(super) fn simplify(graph: &Graph, options: &PlanOptions) -> Graph {
    run(&SIMPLIFYING, graph, options)
}

/// The graph as it is lowered.
pub(super) fn prepare(graph: &Graph, options: &PlanOptions) -> Graph {
    let simplified = simplify(graph, options);
    if options.suite == Suite::Paper {
        return simplified;
    }
    run(&SAVING_COMPARISONS, &simplified, options)
}
