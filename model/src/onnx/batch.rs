//! Checks that a model with a dynamic batch treats each sample alone.
//!
//! packshare runs the graph for one sample many times, which is wrong for a model that, say,
//! averages over its batch. So the model is lowered for two samples too, and each element of both
//! graphs gets a hash of the formula that computes it. That takes far less than evaluating them.

use packshare_kernels::Convolution;

use super::error::OnnxError;
use super::lower::Model;
use crate::graph::{Graph, Operation, end_to_end, members, rearrange};

/// The most kernel taps that are hashed for one sample, which keeps the check to seconds.
const MAX_TAPS: usize = 1 << 30;

/// Refuses the model if its samples mix. Otherwise gives `single` an output shape whose first axis
/// is the one along which results stack.
pub fn check(model: &Model, single: &mut Graph) -> Result<(), OnnxError> {
    if single.nodes.iter().map(|node| taps(&node.operation)).fold(0, usize::saturating_add)
        > MAX_TAPS
    {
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

fn taps(operation: &Operation) -> usize {
    let Operation::Convolve { geometry, .. } = operation else { return 0 };
    let windows = geometry.output_len() / geometry.output_channels;
    windows.saturating_mul(geometry.kernel[0] * geometry.kernel[1])
}

/// The bits of the result, when the input's elements are the unknowns numbered from `first`.
fn fingerprint(graph: &Graph, first: usize) -> Vec<u64> {
    let mut reads_left = vec![0; graph.nodes.len()];
    graph.nodes.iter().flat_map(|node| node.operation.inputs()).for_each(|v| reads_left[v] += 1);
    let mut values: Vec<Vec<u64>> = Vec::new();
    for node in &graph.nodes {
        let each = |hash: &dyn Fn(usize) -> u64| (0..node.len).map(hash).collect();
        let hashes = match &node.operation {
            Operation::Input => each(&|i| mix(1, (first + i) as u64)),
            Operation::Rearrange { inputs, elements } => {
                rearrange(&end_to_end(inputs, |input| &values[input]), elements)
            }
            Operation::Convolve { input, geometry, filters } => {
                convolve(&values[*input], geometry, filters)
            }
            Operation::Scale { input, factors: numbers }
            | Operation::Offset { input, offsets: numbers } => {
                each(&|i| mix(values[*input][i], numbers.at(i).to_bits()))
            }
            Operation::Linear { terms } => each(&|i| {
                hash(terms.iter().map(|(term, factor)| mix(values[*term][i], factor.to_bits())))
            }),
            Operation::Multiply { left, right } => {
                each(&|i| mix(values[*left][i], values[*right][i]))
            }
            Operation::Relu { input } => each(&|i| mix(values[*input][i], 0)),
            Operation::MaxPool { input, windows }
            | Operation::AveragePool { input, windows, .. } => {
                let windows = windows.elements.chunks_exact(windows.size);
                windows.map(|window| hash(members(&values[*input], window))).collect()
            }
        };
        values.push(hashes);
        for input in node.operation.inputs() {
            reads_left[input] -= 1;
            if reads_left[input] == 0 {
                values[input] = Vec::new();
            }
        }
    }
    // Between 0 and 1, where none of the tail's functions saturates.
    let opened = values[graph.output].iter().map(|&hash| hash as f64 / u64::MAX as f64);
    graph.tail.apply(opened.collect()).into_iter().map(f64::to_bits).collect()
}

/// Hashes each group of input channels and each filter once, not once for each product.
fn convolve(input: &[u64], geometry: &Convolution, filters: &[f64]) -> Vec<u64> {
    let Convolution { groups, input_channels, output_channels, kernel, output, .. } = *geometry;
    let mut columns = vec![0; geometry.filter_columns()];
    for row in filters.chunks_exact(columns.len()) {
        columns.iter_mut().zip(row).for_each(|(column, x)| *column = mix(*column, x.to_bits()));
    }
    let pixels: Vec<u64> =
        input.chunks_exact(input_channels).map(|x| hash(x.iter().copied())).collect();
    let mut hashes = Vec::with_capacity(geometry.output_len());
    for image in pixels.chunks_exact(pixels.len() / geometry.images) {
        for position in 0..output[0] * output[1] {
            for (group, columns) in columns.chunks_exact(output_channels).enumerate() {
                let window = hash((0..kernel[0] * kernel[1]).filter_map(|tap| {
                    let y = geometry.source(0, position / output[1], tap / kernel[1])?;
                    let x = geometry.source(1, position % output[1], tap % kernel[1])?;
                    Some(image[(y * geometry.input[1] + x) * groups + group])
                }));
                hashes.extend(columns.iter().map(|&column| mix(window, column)));
            }
        }
    }
    hashes
}

fn hash(items: impl Iterator<Item = u64>) -> u64 {
    items.fold(1, mix)
}

/// A quick hash. It guards an owner against their own model, so it need not resist attack.
fn mix(state: u64, item: u64) -> u64 {
    let mixed = (state.rotate_left(23) ^ item).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ (mixed >> 29)
}
