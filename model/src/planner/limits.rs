//! The limits of a plan that the graph already shows, checked before any work is spent on it.

use packshare_plan::{MAX_PRODUCTS, MAX_STEPS};

use super::PlanError;
use crate::graph::Graph;

pub(super) fn check_work(graph: &Graph) -> Result<(), PlanError> {
    let (mut products, mut steps) = (0usize, 0usize);
    for node in &graph.nodes {
        let effort = node.operation.effort();
        products = products.saturating_add(effort.multiply_adds);
        steps += effort.steps;
        if products > MAX_PRODUCTS {
            return Err(PlanError::TooManyProducts { layer: node.name.clone() });
        }
        if steps > MAX_STEPS {
            return Err(PlanError::TooManySteps { layer: node.name.clone() });
        }
    }
    Ok(())
}
