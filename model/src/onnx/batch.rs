//! Checks that a model with a dynamic batch treats each sample alone.
//!
//! packshare runs the graph for one sample many times, which is wrong for a model that, say,
//! averages over its batch. So the model is lowered for two samples too, and each element of both
//! graphs gets a hash of the formula that computes it. That takes far less than evaluating them.

use super::error::OnnxError;
use super::lower::Model;
use crate::graph::Graph;
use crate::operators::hash;

/// The most kernel taps that are hashed for one sample, which keeps the check to seconds.
const MAX_TAPS: usize = 1 << 30;

/// Refuses the model if its samples mix. Otherwise gives `single` an output shape whose first axis
/// is the one along which results stack.
pub fn check(model: &Model, single: &mut Graph) -> Result<(), OnnxError> {
    let taps = single.nodes.iter().map(|node| node.operation.operator().effort().kernel_taps);
    if taps.fold(0, usize::saturating_add) > MAX_TAPS {
        return Err(OnnxError::Graph(
            "the model's convolutions pass the limit of 2^30 kernel taps for a dynamic batch; \
             export it with a fixed batch size"
                .into(),
        ));
    }
    let mixed = || {
        OnnxError::Graph(
            "the model's batch size is dynamic, but its samples do not stay apart along the first \
             axis, and packshare runs them one by one; export it with a fixed batch size"
                .into(),
        )
    };
    let pair = match model.lower(2) {
        Ok(pair) => pair,
        Err(failure) if failure.too_large => return Err(mixed()),
        // Exporters often call a batch dynamic and then write 1 into a Reshape.
        Err(_) => return Ok(()),
    };
    let apart = [fingerprint(single, 0), fingerprint(single, single.input_len())].concat();
    let mut shape = pair.signature.outputs[0].shape.clone();
    match shape.first_mut() {
        Some(batch) if *batch % 2 == 0 && fingerprint(&pair, 0) == apart => *batch /= 2,
        _ => return Err(mixed()),
    }
    single.signature.outputs[0].shape = shape;
    Ok(())
}

/// The bits of the result, when the sample's elements are the unknowns numbered from `first`.
fn fingerprint(graph: &Graph, first: usize) -> Vec<u64> {
    let unknowns: Vec<u64> = (first..first + graph.input_len()).map(|i| hash([i as u64])).collect();
    let opened = graph.walk(&unknowns, &graph.opened, |operation, hashes| {
        operation.operator().fingerprint(hashes)
    });
    // Between 0 and 1, where none of the tail's functions saturates.
    let opened = opened.iter().flatten().map(|&hash| hash as f64 / u64::MAX as f64);
    graph.tail.apply(opened.collect()).into_iter().map(f64::to_bits).collect()
}
