//! The float values of the layers that a plan with probes opens.

use std::collections::HashMap;

use super::{PlanOptions, prepare};
use crate::graph::{Graph, Operation, Value};

/// The reference for the outputs after the first of a plan made with [`PlanOptions::probes`].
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
        let graph = prepare(graph, options);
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
        let mut all = self.graph.evaluate_nodes(sample);
        self.values.iter().map(|&value| std::mem::take(&mut all[value])).collect()
    }
}

/// The last computed value of each layer. A product that awaits its bias is no layer's result yet.
pub(super) fn probed(graph: &Graph) -> Vec<Value> {
    let mut last: HashMap<&str, Value> = HashMap::new();
    for (value, node) in graph.nodes.iter().enumerate() {
        match node.operation {
            Operation::Input | Operation::Rearrange { .. } => continue,
            Operation::Offset { input, .. } => {
                let product = &graph.nodes[input];
                if matches!(product.operation, Operation::Convolve { .. } | Operation::Scale { .. })
                {
                    last.remove(product.name.as_str());
                }
            }
            _ => {}
        }
        last.insert(&node.name, value);
    }
    let mut values: Vec<Value> = last.into_values().collect();
    values.sort_unstable();
    values
}
