//! The float values of the layers that a plan with probes opens.

use std::collections::HashMap;

use super::PlanOptions;
use super::prepared::PreparedGraph;
use crate::graph::{Graph, Operation, Value};

/// The reference for the diagnostic openings of a plan made with [`PlanOptions::probes`].
///
/// A layer is probed as the plan computes it. One that was folded into another has no probe, and a
/// ReLU that was moved behind a max-pool is probed there.
#[derive(Debug, Clone)]
pub struct Probes {
    graph: Graph,
    values: Vec<Value>,
}

impl Probes {
    /// The probes of the plan for `graph` and `options`, whether it is calibrated or not.
    pub fn new(graph: &Graph, options: &PlanOptions) -> Self {
        // A graph that cannot be planned has no plan to match, so its own layers will do.
        let prepared = PreparedGraph::new(graph, options);
        let graph = prepared.as_ref().map_or(graph, PreparedGraph::lowered).clone();
        Self { values: probed(&graph), graph }
    }

    /// The name of each probed layer.
    pub fn names(&self) -> Vec<&str> {
        self.values.iter().map(|&value| self.graph.nodes[value].name.as_str()).collect()
    }

    /// What each probe should be for one sample.
    ///
    /// # Panics
    /// If `sample` does not fit the graph's input.
    pub fn reference(&self, sample: &[f64]) -> Vec<Vec<f64>> {
        self.graph.evaluate_some(sample, &self.values)
    }
}

/// The last computed value of each layer. A product to which a bias is added does not count as one.
pub(super) fn probed(graph: &Graph) -> Vec<Value> {
    let mut last: HashMap<&str, Value> = HashMap::new();
    for (value, node) in graph.nodes.iter().enumerate() {
        if matches!(node.operation, Operation::Input(_) | Operation::Rearrange(_)) {
            continue;
        }
        if let Operation::Offset(bias) = &node.operation {
            let product = &graph.nodes[bias.input];
            if matches!(product.operation, Operation::Convolve(_) | Operation::Scale(_)) {
                last.remove(product.name.as_str());
            }
        }
        last.insert(&node.name, value);
    }
    let mut values: Vec<Value> = last.into_values().collect();
    values.sort_unstable();
    values
}
