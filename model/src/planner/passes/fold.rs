//! The pass that lets each operator merge with those before it: see `Operator::fold`.
//!
//! Rearrangements merge, scales and offsets go into weights, and max-pools move ahead of ReLUs.

use super::rewrite::Rewrite;
use crate::graph::Graph;
use crate::operators::Folder;

pub(super) fn fold(graph: &Graph) -> Option<Graph> {
    let (mut new, mut folder) = (Rewrite::default(), Folder::default());
    for (node, readers) in graph.nodes.iter().zip(graph.reader_counts(&graph.opened)) {
        let value = folder.add(&node.name, new.carry(node));
        new.replace_next(value);
        if readers > 1 {
            folder.mark_shared(value);
        }
    }
    new.nodes = folder.into_nodes();
    Some(new.finish(graph))
}
