//! The calls that `bench kernels` times.

use packshare_kernels::Convolution;

use crate::backends::workload::{INVERSE_SQRT_PRODUCTS, Kernel, Work};

pub struct Case {
    pub work: Work,
    /// Where such a call comes from.
    pub source: &'static str,
}

impl Case {
    pub fn shape_label(&self) -> String {
        self.work.shape().map(|side| side.to_string()).join("×")
    }
}

/// A square convolution of one image with stride 1.
fn layer(side: usize, kernel: usize, padding: usize, [inputs, outputs]: [usize; 2]) -> Work {
    Work::convolution(Convolution {
        input: [side; 2],
        output: [side + 2 * padding + 1 - kernel; 2],
        kernel: [kernel; 2],
        padding: [padding; 2],
        ..Convolution::dense(1, inputs, outputs)
    })
}

/// A network's layers are as one of 11 parties sees them at threshold 3, with three slots to a pack.
pub fn cases() -> Vec<Case> {
    use Kernel::{Combine, Convolve, InverseSqrt, Matmul, Transform, WeighBits};
    let cases = [
        (Work::new(Matmul, [512, 512, 512]), "square reference"),
        (Work::new(Matmul, [1024, 576, 22]), "vgg16 conv2 as a product"),
        (Work::new(Matmul, [8, 11, 65536]), "Vandermonde, 11 parties"),
        (Work::new(Matmul, [43, 63, 16384]), "Vandermonde, 63 parties"),
        (layer(28, 5, 0, [1, 6]), "minionn conv1"),
        (layer(12, 5, 0, [20, 17]), "lenet conv2"),
        (layer(5, 5, 1, [96, 86]), "alexnet conv2"),
        (layer(32, 3, 1, [64, 22]), "vgg16 conv2"),
        (layer(4, 3, 1, [512, 171]), "vgg16 conv9"),
        (Work::new(Convolve, [1, 1366, 4098]), "vgg16 fc15"),
        (Work::new(Transform, [8, 3, 4096]), "random sharings, 11 parties"),
        (Work::new(Transform, [3, 11, 4096]), "opening, 11 parties"),
        (Work::new(Combine, [1, 4, 4096]), "comparison"),
        (Work::new(InverseSqrt, [1, INVERSE_SQRT_PRODUCTS, 4096]), "random bits"),
        (Work::new(WeighBits, [36, 3, 4096]), "comparison"),
    ];
    cases.into_iter().map(|(work, source)| Case { work, source }).collect()
}
