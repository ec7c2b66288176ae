//! The calls that `bench kernels` times.

use packshare_model::networks::Network;
use packshare_plan::Op;

use crate::backends::workload::{INVERSE_SQRT_PRODUCTS, Kernel, Work};
use crate::{Model, Result, Settings};

pub struct Case {
    pub work: Work,
    /// Where such a call comes from.
    pub source: String,
}

impl Case {
    pub fn shape_label(&self) -> String {
        self.work.shape().map(|side| side.to_string()).join("×")
    }
}

/// The calls of one kernel, as one of 11 parties makes them at threshold 3 unless they say otherwise.
pub fn cases(kernel: Kernel) -> Result<Vec<Case>> {
    let shapes: &[([usize; 3], &str)] = match kernel {
        Kernel::Convolve => return layers(),
        Kernel::Matmul => &[
            ([512, 512, 512], "square reference"),
            ([1024, 576, 22], "vgg16 conv2 as a product"),
            ([8, 11, 65536], "Vandermonde, 11 parties"),
            ([43, 63, 16384], "Vandermonde, 63 parties"),
        ],
        Kernel::Transform => &[
            ([8, 6, 2816], "dealing shares"),
            ([8, 3, 17874], "vgg16 random sharings"),
            ([3, 11, 17874], "vgg16 opening at a king"),
        ],
        Kernel::Combine => &[([1, 9, 4096], "vgg16 comparison")],
        Kernel::InverseSqrt => &[([1, INVERSE_SQRT_PRODUCTS, 22611], "minionn random bits")],
        Kernel::WeighBits => &[([3, 3, 4096], "vgg16 comparison")],
    };
    let case = |&(shape, source): &(_, &str)| Case {
        work: Work::new(kernel, shape),
        source: source.into(),
    };
    Ok(shapes.iter().map(case).collect())
}

/// From each network's plan, the layer with the most work and the one with the most weights.
fn layers() -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for network in Network::ALL {
        let (plan, _) = Settings::new().plan(&Model::from_graph(network.graph()))?;
        let layers = plan.steps.iter().filter_map(|step| match step.op {
            Op::Convolve { geometry, .. } => Some((Work::convolution(geometry), step.layer)),
            _ => None,
        });
        let most_work = layers.clone().max_by_key(|(work, _)| work.multiply_adds());
        let most_weights = layers.max_by_key(|(work, _)| work.multiply_adds() / work.shape()[0]);
        let chosen = [most_work, most_weights.filter(|_| most_weights != most_work)];
        cases.extend(chosen.into_iter().flatten().map(|(work, layer)| Case {
            work,
            source: format!("{network} {}", plan.layers[layer as usize]),
        }));
    }
    Ok(cases)
}
