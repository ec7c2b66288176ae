//! Passes, which turn a graph into an equivalent one that is cheaper or more accurate to run.
//!
//! Every decision looks at sizes and index maps alone, never at a trained number.

mod fold;
mod patches;
mod pool_rows;
mod raw_columns;
mod rewrite;

use packshare_plan::Suite;
pub(super) use patches::{Patched, cut_into_patches};

use crate::graph::Graph;

/// A pass gives a new graph, or nothing if it has no change to make.
type Pass = fn(&Graph) -> Option<Graph>;

/// The passes of each suite, in order. The paper's keeps its own count of comparisons.
///
/// None depends on the packing, so that ranges and exact results do not either. The one pass that
/// does, [`cut_into_patches`], follows once the ranges are found.
fn passes(suite: Suite) -> &'static [Pass] {
    if suite == Suite::Paper {
        return &[fold::fold, raw_columns::read_raw_columns];
    }
    &[fold::fold, raw_columns::read_raw_columns, pool_rows::pool_rows_first]
}

/// The graph after the passes of `suite`.
pub(super) fn simplify(graph: &Graph, suite: Suite) -> Graph {
    let changed = passes(suite).iter().fold(None, |changed: Option<Graph>, pass| {
        pass(changed.as_ref().unwrap_or(graph)).or(changed)
    });
    changed.unwrap_or_else(|| graph.clone())
}
