//! The limits of a plan that the graph already shows, checked before any work is spent on it.

use packshare_kernels::Convolution;

use super::PlanError;
use crate::graph::{Graph, Operation};
use packshare_plan::{MAX_PRODUCTS, MAX_STEPS};

pub(super) fn multiply_adds(geometry: &Convolution) -> usize {
    geometry.output_len().saturating_mul(geometry.filter_rows())
}

pub(super) fn check_work(graph: &Graph) -> Result<(), PlanError> {
    let (mut products, mut steps) = (0usize, 0usize);
    for node in &graph.nodes {
        match &node.operation {
            Operation::Convolve { geometry, .. } => {
                products = products.saturating_add(multiply_adds(geometry));
            }
            Operation::MaxPool { windows, .. } => steps += windows.size,
            _ => {}
        }
        if products > MAX_PRODUCTS {
            return Err(PlanError::TooManyProducts { layer: node.name.clone() });
        }
        if steps > MAX_STEPS {
            return Err(PlanError::TooManySteps { layer: node.name.clone() });
        }
    }
    Ok(())
}
