//! Has each node of a graph add its steps, and opens the results.

use packshare_plan::Opening;

use super::PlanError;
use crate::graph::{Graph, Value};
use crate::lowering::Lowering;

/// Where a simulation finds a value by which accuracy is judged. The client need not be able to see it.
pub(super) struct JudgedValue {
    /// The value's integers.
    pub opening: Opening,
    pub quantum: f64,
}

/// Adds the steps of the whole graph. Returns the openings that the tail reads followed by the
/// `probes`, and where to judge each of the graph's `opened` values that is not exact.
pub(super) fn lower(
    graph: &Graph,
    lowering: &mut Lowering<'_>,
    probes: &[Value],
) -> Result<(Vec<Opening>, Vec<Option<JudgedValue>>), PlanError> {
    for (value, node) in graph.nodes.iter().enumerate() {
        lowering.builder.enter_layer(&node.name);
        lowering.builder.check_size(node.len)?;
        let result = node.operation.operator().lower(lowering, value)?;
        lowering.push_result(result)?;
    }
    let results = &graph.opened[..=graph.tail.further_openings];
    let mut openings = Vec::new();
    for &value in results.iter().chain(probes) {
        lowering.builder.enter_layer(&graph.nodes[value].name);
        openings.push(lowering.open(value, openings.len() < results.len())?);
    }
    let judged = |(index, &value): (usize, &Value)| {
        if lowering.is_whole(value) {
            None
        } else if index < results.len() {
            Some(JudgedValue { opening: openings[index].clone(), quantum: 1.0 })
        } else {
            let value = lowering.read_exactly(value);
            let (register, slots) = (value.register()?, value.places);
            let opening = Opening { register, slots, fraction_bits: 0 };
            Some(JudgedValue { opening, quantum: value.quantum })
        }
    };
    let judged_values = graph.opened.iter().enumerate().map(judged).collect();
    Ok((openings, judged_values))
}
