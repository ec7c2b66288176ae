//! Checks that a model with a dynamic batch treats each sample alone.
//!
//! packshare runs the graph for one sample many times, which is wrong for a model that, say,
//! averages over its batch. So the model is lowered for two samples too, and each element of both
//! graphs gets a hash of the formula that computes it. That takes far less than evaluating them.

use super::error::OnnxError;
use super::lower::{Failure, ParsedModel};
use super::weight_cache::WeightCache;
use packshare_model::graph::{ClearFunction, Graph};
use packshare_model::operators::hash;

/// The most kernel taps that are hashed for one sample, which keeps the check to seconds.
const MAX_TAPS: usize = 1 << 30;

const MIXED: &str = "the model's batch size is dynamic, but its samples do not stay apart along the first \
     axis, and packshare runs them one by one; export it with a fixed batch size";

/// Refuses the outputs in which samples mix. Otherwise gives each output of `single` a shape whose
/// first axis is the one along which results stack.
pub fn check(
    model: &ParsedModel,
    single: &mut Graph,
    mut weights: WeightCache,
) -> Result<(), Failure> {
    let taps = single.nodes.iter().map(|node| node.operation.effort().kernel_taps);
    if taps.fold(0, usize::saturating_add) > MAX_TAPS {
        return Err(Failure::of_the_model(OnnxError::Graph(
            "the model's convolutions pass the limit of 2^30 kernel taps for a dynamic batch; \
             export it with a fixed batch size"
                .into(),
        )));
    }
    let mixed = |outputs: Vec<usize>| Failure {
        error: OnnxError::Graph(MIXED.into()),
        outputs: outputs.into_iter().map(|output| (output, MIXED.into())).collect(),
        too_large: false,
    };
    let pair = model.lower(2, &mut weights);
    drop(weights);
    let pair = match pair {
        Ok(pair) => pair,
        Err(failure) if failure.too_large => {
            return Err(mixed(Vec::from_iter(1..model.outputs.len())));
        }
        // Exporters often call a batch dynamic and then write 1 into a Reshape.
        Err(_) => return Ok(()),
    };
    let (together, apart) = rayon::join(
        || fingerprint(model, &pair, 0),
        || rayon::join(|| fingerprint(model, single, 0), || fingerprint(model, single, 1)),
    );
    let stays_apart = |index: usize| {
        pair.signature.outputs[index].shape.first().is_some_and(|batch| batch % 2 == 0)
            && together[index] == [&apart.0[index][..], &apart.1[index]].concat()
    };
    let failed: Vec<usize> = (0..together.len()).filter(|&index| !stays_apart(index)).collect();
    if !failed.is_empty() {
        return Err(mixed(failed));
    }
    for (output, of_pair) in single.signature.outputs.iter_mut().zip(pair.signature.outputs) {
        output.shape = of_pair.shape;
        output.shape[0] /= 2;
    }
    Ok(())
}

/// The bits of each output, when the graph's first sample is number `first` of a batch of unknowns.
fn fingerprint(model: &ParsedModel, graph: &Graph, first: usize) -> Vec<Vec<u64>> {
    let mut unknowns = Vec::new();
    for (index, (input, port)) in (0..).zip(model.inputs.iter().zip(&graph.signature.inputs)) {
        // An input without a batch axis is the same for all samples.
        let start = if input.dynamic_batch { first * port.elements() } else { 0 };
        unknowns
            .extend((start..start + port.elements()).map(|element| hash([index, element as u64])));
    }
    for &element in &graph.signature.may_be_missing {
        unknowns.push(hash([unknowns[element as usize]]));
    }
    let opened =
        graph.walk(&unknowns, &graph.opened, |operation, hashes| operation.fingerprint(hashes));
    // Between 0 and 1, where none of the tail's functions saturates.
    let opened = opened.iter().flatten().map(|&hash| hash as f64 / u64::MAX as f64);
    let mut tail = graph.tail.clone();
    for step in &mut tail.steps {
        // These would map most of that range to one number.
        if matches!(step.function, ClearFunction::Round | ClearFunction::Label(_)) {
            step.function = ClearFunction::Abs;
        }
    }
    let result = tail.apply(opened.collect());
    graph
        .signature
        .output_spans()
        .map(|span| result[span].iter().map(|x| x.to_bits()).collect())
        .collect()
}
