//! The calls that `bench kernels` times.

use packshare_clear::parts;
use packshare_kernels::BinaryField;
use packshare_kernels::workload::{TermCounts, Workload};
use packshare_local::RunOptions;
use packshare_model::networks::Network;
use packshare_plan::Op;

use crate::Result;

/// The binary fields of 11 and of 63 parties.
const GF16: BinaryField = BinaryField::new(4).unwrap();
const GF128: BinaryField = BinaryField::new(7).unwrap();

/// The methods of a backend that compute.
pub const METHODS: [&str; 11] = [
    "matmul",
    "convolve",
    "transform",
    "combine",
    "inverse_sqrt",
    "weigh_bits",
    "xor_transform",
    "binary_combine",
    "split_bits",
    "weigh_planes",
    "hash_elements",
];

/// Calls as one of 11 parties makes them at threshold 3, unless they say otherwise.
const CALLS: &[(Workload, &str)] = &[
    (Workload::Matmul([512, 512, 512]), "square reference"),
    (Workload::Matmul([1024, 576, 22]), "vgg16 conv2 as a product"),
    (Workload::Matmul([8, 11, 65536]), "Vandermonde, 11 parties"),
    (Workload::Matmul([43, 63, 16384]), "Vandermonde, 63 parties"),
    (Workload::Transform([8, 6, 2816]), "dealing shares"),
    (Workload::Transform([8, 3, 17874]), "vgg16 random sharings"),
    (Workload::Transform([3, 11, 17874]), "vgg16 opening at a king"),
    (Workload::Combine(TermCounts::new(0, 0, 9), 4096), "vgg16 comparison"),
    (Workload::InverseSqrt(22611), "minionn random bits"),
    (Workload::WeighBits([3, 3, 4096]), "vgg16 comparison"),
    (Workload::XorTransform(GF16, [8, 6, 672]), "dealing binary shares"),
    (Workload::XorTransform(GF16, [3, 11, 256]), "opening at a king"),
    (Workload::XorTransform(GF128, [43, 32, 16]), "dealing, 63 parties"),
    (Workload::BinaryCombine(GF16, TermCounts::new(1, 0, 1), 256), "a carry"),
    (Workload::SplitBits([24, 16384]), "the bits of a mask"),
    (Workload::WeighPlanes([3, 16384]), "opened bits to shares"),
    (Workload::HashElements(GF16, [13, 256]), "the overflow check"),
];

pub struct Case {
    pub workload: Workload,
    /// Where such a call comes from.
    pub source: String,
}

impl Case {
    pub fn shape_label(&self) -> String {
        self.workload.shape().map(|side| side.to_string()).join("×")
    }
}

/// The calls of each of `methods` in turn.
pub fn cases(methods: &[&str]) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for &method in methods {
        let calls = CALLS.iter().filter(|(workload, _)| workload.method() == method);
        cases.extend(calls.map(|&(workload, source)| Case { workload, source: source.into() }));
        if method == "convolve" {
            cases.extend(layers()?);
        }
    }
    Ok(cases)
}

/// From each network's plan, the layer with the most work and the one with the most weights.
fn layers() -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for network in Network::OF_THE_PAPER {
        let (plan, _) = RunOptions::default().plan(&parts::new_model(network.graph()))?;
        let layers = plan.steps.iter().filter_map(|step| match step.op {
            Op::Convolve { geometry, .. } => Some((Workload::Convolve(geometry), step.layer)),
            _ => None,
        });
        let most_work = layers.clone().max_by_key(|(work, _)| work.multiply_adds());
        let most_weights = layers.max_by_key(|(work, _)| work.multiply_adds() / work.shape()[0]);
        let chosen = [most_work, most_weights.filter(|_| most_weights != most_work)];
        cases.extend(chosen.into_iter().flatten().map(|(workload, layer)| Case {
            workload,
            source: format!("{network} {}", plan.layers[layer as usize]),
        }));
    }
    Ok(cases)
}
