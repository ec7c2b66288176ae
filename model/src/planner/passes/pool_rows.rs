//! A pass that lets overlapping max-pool windows share the maxima of their rows.

use foldhash::HashMap;

use super::rewrite::Rewrite;
use crate::graph::{Graph, NONE, Operation, Windows};
use crate::operators::MaxPool;

/// The longest row that is tried.
const MAX_ROW: usize = 16;

/// An equivalent graph in which a max-pool takes rows first, where that saves comparisons.
pub(super) fn pool_rows_first(graph: &Graph) -> Option<Graph> {
    if !graph.nodes.iter().any(|node| matches!(node.operation, Operation::MaxPool(_))) {
        return None;
    }
    let mut new = Rewrite::default();
    for node in &graph.nodes {
        let mut operation = new.carry(node);
        if let Operation::MaxPool(MaxPool { input, windows }) = &mut operation
            && let Some([rows, columns]) = best_split(windows)
        {
            *input = new.push(&node.name, MaxPool { input: *input, windows: rows });
            *windows = columns;
        }
        let value = new.push(&node.name, operation);
        new.replace_next(value);
    }
    Some(new.finish(graph))
}

fn comparisons(windows: &Windows) -> usize {
    windows.count() * (windows.size - 1)
}

fn best_split(windows: &Windows) -> Option<[Windows; 2]> {
    let cost = |split: &[Windows; 2]| split.iter().map(comparisons).sum::<usize>();
    (2..windows.size.min(MAX_ROW + 1))
        .filter(|&row| windows.size.is_multiple_of(row))
        .map(|row| split(windows, row))
        .min_by_key(cost)
        .filter(|split| cost(split) * 10 <= comparisons(windows) * 9)
}

/// The distinct runs of `row` entries, and the windows as lists of those runs.
fn split(windows: &Windows, row: usize) -> [Windows; 2] {
    let mut rows = Vec::new();
    let mut known = HashMap::default();
    let mut columns = Vec::new();
    let elements = windows.elements.to_vec();
    for run in elements.chunks(row) {
        let index = match run.iter().all(|&element| element == NONE) {
            true => NONE,
            false => *known.entry(run).or_insert_with(|| {
                rows.extend_from_slice(run);
                (rows.len() / row - 1) as u32
            }),
        };
        columns.push(index);
    }
    [
        Windows { size: row, elements: rows.into() },
        Windows { size: windows.size / row, elements: columns.into() },
    ]
}
