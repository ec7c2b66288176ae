//! The backend calls that the kernel benchmarks time, in the shapes that the protocols produce.

use std::fmt;

use fastrand::Rng;
use packshare_kernels::field::P;
use packshare_kernels::{Backend, BackendError, Convolution, Matrix, Term, Write};

/// One backend call on seeded operands.
#[derive(Debug, Clone, Copy)]
pub enum Workload {
    /// `m×k` by `k×n`, from row-major operands to a reduced result.
    Matmul([usize; 3]),
    /// An `m×k` matrix by rows of `n` elements.
    Transform([usize; 3]),
    /// A named layer.
    Convolve(&'static str, Convolution),
    /// A sum over rows of `length` elements.
    Combine {
        /// The terms with coefficient 1 or −1.
        plain: usize,
        /// The terms with a power of two as coefficient.
        scaled: usize,
        /// The products of two rows.
        products: usize,
        /// The elements in a row.
        length: usize,
    },
    /// That many inverse square roots.
    InverseSqrt(usize),
    /// `m` patterns on `k` rows of `n` elements.
    WeighBits([usize; 3]),
}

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

/// Every workload. A layer's output channels are divided by the packing: 3, or 12 where it is named.
pub const WORKLOADS: &[Workload] = &[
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
    Workload::Convolve("minionn-1", layer(28, 5, 0, [1, 1, 6])),
    Workload::Convolve("minionn-2", layer(12, 5, 0, [1, 16, 6])),
    Workload::Convolve("minionn-2-packing-12", layer(12, 5, 0, [1, 16, 2])),
    Workload::Convolve("vgg16-2", layer(32, 3, 1, [1, 64, 22])),
    Workload::Convolve("vgg16-9", layer(4, 3, 1, [1, 512, 171])),
    Workload::Convolve("vgg16-13", layer(2, 3, 1, [1, 512, 171])),
    Workload::Convolve("vgg16-15", Convolution::dense(1, 4096, 1366)),
    Workload::Convolve("vgg16-15-batch-16", Convolution::dense(16, 4096, 1366)),
    Workload::Convolve("dense-100-rows", Convolution::dense(100, 256, 34)),
    Workload::Convolve("depthwise", layer(28, 3, 1, [48, 1, 1])),
    Workload::Combine { plain: 3, scaled: 0, products: 0, length: 100 },
    Workload::Combine { plain: 3, scaled: 0, products: 0, length: 4096 },
    Workload::Combine { plain: 2, scaled: 0, products: 1, length: 1000 },
    Workload::Combine { plain: 4, scaled: 23, products: 3, length: 1000 },
    Workload::InverseSqrt(100),
    Workload::InverseSqrt(10_000),
    Workload::WeighBits([36, 3, 1000]),
    Workload::WeighBits([36, 29, 300]),
];

/// Makes a workload's call once.
pub type Call<'a> = Box<dyn FnMut() -> Result<(), BackendError> + 'a>;

impl Workload {
    /// The backend method.
    pub fn kernel(self) -> &'static str {
        match self {
            Self::Matmul(_) => "matmul",
            Self::Transform(_) => "transform",
            Self::Convolve(..) => "convolve",
            Self::Combine { .. } => "combine",
            Self::InverseSqrt(_) => "inverse_sqrt",
            Self::WeighBits(_) => "weigh_bits",
        }
    }

    /// The multiply-adds, summands or roots in one call.
    pub fn operations(self) -> usize {
        match self {
            Self::Matmul(shape) | Self::Transform(shape) | Self::WeighBits(shape) => {
                shape.iter().product()
            }
            Self::Convolve(_, geometry) => geometry.output_len() * geometry.filter_rows(),
            Self::Combine { plain, scaled, products, length } => {
                (plain + scaled + products) * length
            }
            Self::InverseSqrt(length) => length,
        }
    }

    /// Makes the operands, and lends `time` a call that does nothing but use them.
    pub fn with_call<T>(
        self,
        backend: &dyn Backend,
        time: impl FnOnce(Call<'_>) -> T,
    ) -> Result<T, BackendError> {
        let mut rng = Rng::with_seed(1);
        let mut random = |count: usize| -> Vec<u64> { (0..count).map(|_| rng.u64(..P)).collect() };
        Ok(match self {
            Self::Matmul([m, k, n]) => {
                let (left, right, mut output) = (random(m * k), random(k * n), random(m * n));
                let left = Matrix { rows: m, columns: k, values: &left };
                let right = Matrix { rows: k, columns: n, values: &right };
                time(Box::new(|| backend.matmul(left, right, &mut output)))
            }
            Self::Transform([m, k, n]) | Self::WeighBits([m, k, n]) => {
                let (input, mut output) = (random(k * n), random(m * n));
                let inputs: Vec<_> = input.chunks(n).collect();
                let mut outputs: Vec<_> = output.chunks_mut(n).collect();
                if let Self::Transform(_) = self {
                    let matrix = backend.prepare(m, k, random(m * k))?;
                    time(Box::new(|| {
                        backend.transform(&matrix, &inputs, &mut outputs, Write::Replace)
                    }))
                } else {
                    let weights = random(k);
                    let patterns: Vec<_> =
                        (0..m).map(|i| (1 + i as u64 % 3) << (i / 3 * 2)).collect();
                    time(Box::new(|| {
                        backend.weigh_bits(&weights, &inputs, &patterns, &mut outputs)
                    }))
                }
            }
            Self::Convolve(_, geometry) => {
                let (rows, columns) = (geometry.filter_rows(), geometry.filter_columns());
                let filters = backend.prepare(rows, columns, random(rows * columns))?;
                let (input, mut output) =
                    (random(geometry.input_len()), random(geometry.output_len()));
                time(Box::new(|| backend.convolve(&geometry, &input, &filters, &mut output)))
            }
            Self::Combine { plain, scaled, products, length } => {
                let (input, mut output) =
                    (random((plain + scaled + 2 * products) * length), random(length));
                let rows: Vec<_> = input.chunks(length).collect();
                let coefficients =
                    (0..plain).map(|i| [1, P - 1][i % 2]).chain((0..scaled).map(|i| 2 << i));
                let terms: Vec<_> = (coefficients.zip(&rows).map(|(c, row)| Term::Scaled(c, row)))
                    .chain(
                        rows[plain + scaled..]
                            .chunks(2)
                            .map(|pair| Term::Product(1, pair[0], pair[1])),
                    )
                    .collect();
                time(Box::new(|| backend.combine(&terms, &mut output, Write::Replace)))
            }
            Self::InverseSqrt(length) => {
                let mut values = random(length);
                time(Box::new(|| backend.inverse_sqrt(&mut values)))
            }
        })
    }
}

/// The shape, as one word.
impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Matmul([m, k, n]) | Self::Transform([m, k, n]) | Self::WeighBits([m, k, n]) => {
                write!(f, "{m}x{k}x{n}")
            }
            Self::Convolve(name, _) => f.write_str(name),
            Self::Combine { plain, scaled, products, length } => {
                write!(f, "{plain}+{scaled}+{products}x{length}")
            }
            Self::InverseSqrt(length) => write!(f, "{length}"),
        }
    }
}
