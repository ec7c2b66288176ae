//! Single backend calls on seeded operands, for comparing backends.

use std::time::{Duration, Instant};

use packshare_kernels::field::P;
use packshare_kernels::{Backend, BackendError, Convolution, Matrix, Prepared, Term, Write};

/// The multiplications in one inverse square root: 58 squarings and 9 others.
pub const INVERSE_SQRT_PRODUCTS: usize = 67;

/// A method of [`Backend`] that computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum), value(rename_all = "snake_case"))]
pub enum Kernel {
    Matmul,
    Convolve,
    Transform,
    Combine,
    InverseSqrt,
    WeighBits,
}

impl Kernel {
    /// Every kernel, each at the index of its discriminant.
    pub const ALL: [Self; 6] = [
        Self::Matmul,
        Self::Convolve,
        Self::Transform,
        Self::Combine,
        Self::InverseSqrt,
        Self::WeighBits,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Matmul => "matmul",
            Self::Convolve => "convolve",
            Self::Transform => "transform",
            Self::Combine => "combine",
            Self::InverseSqrt => "inverse_sqrt",
            Self::WeighBits => "weigh_bits",
        }
    }
}

/// A kernel and the size of its operands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Work {
    pub kernel: Kernel,
    geometry: Convolution,
}

impl Work {
    /// `rows × columns` outputs of `depth` multiply-adds each, none of them zero. An element-wise
    /// kernel has one row.
    pub fn new(kernel: Kernel, [rows, depth, columns]: [usize; 3]) -> Self {
        Self { kernel, geometry: Convolution::dense(rows, depth, columns) }
    }

    pub fn convolution(geometry: Convolution) -> Self {
        Self { kernel: Kernel::Convolve, geometry }
    }

    /// The rows, depth and columns of the equivalent product.
    pub fn shape(&self) -> [usize; 3] {
        let Convolution { images, output: [height, width], .. } = self.geometry;
        let rows = images.saturating_mul(height).saturating_mul(width);
        [rows, self.geometry.filter_rows(), self.geometry.filter_columns()]
    }

    pub fn multiply_adds(&self) -> usize {
        self.shape().into_iter().fold(1, usize::saturating_mul)
    }
}

/// A call that is ready to be made, again and again. The operands depend only on the work.
pub struct Workload<'a> {
    backend: &'a dyn Backend,
    work: Work,
    left: Vec<u64>,
    right: Vec<u64>,
    prepared: Prepared,
    output: Vec<u64>,
}

impl<'a> Workload<'a> {
    pub fn new(backend: &'a dyn Backend, work: Work) -> Result<Self, BackendError> {
        let [rows, depth, columns] = work.shape();
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random = |len| (0..len).map(|_| rng.u64(..P)).collect::<Vec<_>>();
        let left = random(work.geometry.input_len());
        let mut right =
            random(if work.kernel == Kernel::InverseSqrt { 0 } else { depth * columns });
        let prepared = match work.kernel {
            Kernel::Convolve => backend.prepare(depth, columns, std::mem::take(&mut right)),
            Kernel::Transform => backend.prepare(rows, depth, left.clone()),
            _ => backend.prepare(0, 0, Vec::new()),
        }?;
        Ok(Self { backend, work, left, right, prepared, output: random(rows * columns) })
    }

    /// Makes the call, from operands in host memory to a reduced result there, and times it.
    pub fn run(&mut self) -> Result<Duration, BackendError> {
        let Self { backend, work, left, right, prepared, output } = self;
        let [rows, depth, columns] = work.shape();
        let inputs = || right.chunks(columns).collect::<Vec<_>>();
        let start = Instant::now();
        match work.kernel {
            Kernel::Matmul => backend.matmul(
                Matrix { rows, columns: depth, values: left },
                Matrix { rows: depth, columns, values: right },
                output,
            ),
            Kernel::Convolve => backend.convolve(&work.geometry, left, prepared, output),
            Kernel::Transform => {
                let mut outputs: Vec<_> = output.chunks_mut(columns).collect();
                backend.transform(prepared, &inputs(), &mut outputs, Write::Replace)
            }
            Kernel::Combine => {
                let inputs = inputs();
                let product = |term| Term::Product(1, inputs[term], inputs[(term + 1) % depth]);
                backend.combine(&Vec::from_iter((0..depth).map(product)), output, Write::Replace)
            }
            Kernel::InverseSqrt => backend.inverse_sqrt(output),
            Kernel::WeighBits => {
                // The values 1, 2 and 3 of each radix-4 digit.
                let patterns: Vec<_> =
                    (0..rows as u64).map(|i| (i % 3 + 1) << (i / 3 * 2 % 60)).collect();
                let mut outputs: Vec<_> = output.chunks_mut(columns).collect();
                backend.weigh_bits(&left[..depth], &inputs(), &patterns, &mut outputs)
            }
        }?;
        Ok(start.elapsed())
    }

    pub fn output(&self) -> &[u64] {
        &self.output
    }
}
