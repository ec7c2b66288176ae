//! The backend calls that the kernel benchmarks time, in the shapes that the protocols produce.

use packshare_kernels::workload::{TermCounts, Workload};
use packshare_kernels::{BinaryField, Convolution};

const GF4: BinaryField = BinaryField::new(2).unwrap();
const GF16: BinaryField = BinaryField::new(4).unwrap();
const GF128: BinaryField = BinaryField::new(7).unwrap();

/// A 2-D convolution of one square image, with stride 1. `channels` are groups, inputs and outputs.
const fn layer(side: usize, kernel: usize, padding: usize, channels: [usize; 3]) -> Convolution {
    Convolution {
        input: [side; 2],
        output: [side + 2 * padding + 1 - kernel; 2],
        kernel: [kernel; 2],
        padding: [padding; 2],
        groups: channels[0],
        ..Convolution::dense(1, channels[1], channels[2])
    }
}

/// A layer's output channels are divided by the packing: 3, or 12 where it is named.
const LAYERS: &[(&str, Convolution)] = &[
    ("minionn-1", layer(28, 5, 0, [1, 1, 6])),
    ("minionn-2", layer(12, 5, 0, [1, 16, 6])),
    ("minionn-2-packing-12", layer(12, 5, 0, [1, 16, 2])),
    ("vgg16-2", layer(32, 3, 1, [1, 64, 22])),
    ("vgg16-9", layer(4, 3, 1, [1, 512, 171])),
    ("vgg16-13", layer(2, 3, 1, [1, 512, 171])),
    ("vgg16-15", Convolution::dense(1, 4096, 1366)),
    ("vgg16-15-batch-16", Convolution::dense(16, 4096, 1366)),
    ("dense-100-rows", Convolution::dense(100, 256, 34)),
    ("depthwise", layer(28, 3, 1, [48, 1, 1])),
];

const OTHERS: &[Workload] = &[
    Workload::Matmul([512, 512, 512]),
    Workload::Matmul([1024, 576, 22]),
    Workload::Matmul([8, 11, 65_536]),
    Workload::Matmul([43, 63, 16_384]),
    Workload::Matmul([64, 64, 64]),
    Workload::Transform([3, 11, 16]),
    Workload::Transform([3, 11, 300]),
    Workload::Transform([7, 4, 100]),
    Workload::Transform([5, 6, 4096]),
    Workload::Transform([8, 3, 1000]),
    Workload::Transform([1, 11, 1000]),
    Workload::Transform([12, 63, 50]),
    Workload::Transform([42, 21, 1024]),
    Workload::Transform([3, 63, 100_000]),
    Workload::Combine(TermCounts::new(3, 0, 0), 100),
    Workload::Combine(TermCounts::new(3, 0, 0), 4096),
    Workload::Combine(TermCounts::new(2, 0, 1), 1000),
    Workload::Combine(TermCounts::new(4, 23, 3), 1000),
    Workload::InverseSqrt(100),
    Workload::InverseSqrt(10_000),
    Workload::WeighBits([36, 3, 1000]),
    Workload::WeighBits([36, 29, 300]),
    Workload::XorTransform(GF4, [2, 2, 1000]),
    Workload::XorTransform(GF16, [8, 11, 1]),
    Workload::XorTransform(GF16, [8, 11, 200]),
    Workload::XorTransform(GF16, [3, 11, 200]),
    Workload::XorTransform(GF128, [43, 63, 2]),
    Workload::XorTransform(GF128, [43, 63, 30]),
    Workload::BinaryCombine(GF16, TermCounts::new(3, 0, 0), 200),
    Workload::BinaryCombine(GF16, TermCounts::new(1, 0, 1), 1),
    Workload::BinaryCombine(GF16, TermCounts::new(1, 0, 1), 200),
    Workload::BinaryCombine(GF128, TermCounts::new(2, 0, 3), 30),
    Workload::SplitBits([24, 10_000]),
    Workload::SplitBits([61, 10_000]),
    Workload::WeighPlanes([3, 10_000]),
    Workload::WeighPlanes([29, 10_000]),
    Workload::HashElements(GF16, [13, 200]),
];

/// Every workload with its name. Those of one method are adjacent.
pub fn workloads() -> Vec<(String, Workload)> {
    let layers = LAYERS.iter().map(|&(name, layer)| (name.to_owned(), Workload::Convolve(layer)));
    OTHERS.iter().map(|&workload| (workload.to_string(), workload)).chain(layers).collect()
}
