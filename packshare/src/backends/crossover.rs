//! Measuring from which size a GPU beats the CPU.

use std::time::Duration;

use packshare_kernels::{Backend, BackendError};

use super::workload::{INVERSE_SQRT_PRODUCTS, Kernel, Work, Workload};

/// Trials end at the first size that takes the CPU this long, which bounds the start-up time.
const LONGEST_TRIAL: Duration = Duration::from_millis(2);

/// A GPU wins by taking at most this share of the CPU's time, so that noise decides nothing.
const WINNING_SHARE: f64 = 0.8;

/// A product with a shorter side is bound by moving its operands, as a transform is.
const SHORTEST_DENSE_SIDE: usize = 16;

/// For each kernel, the multiply-adds from which a call goes to the GPU, if any does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Crossovers(pub(super) [Option<usize>; Kernel::ALL.len()]);

impl Crossovers {
    /// Times both backends on growing calls of each kernel.
    pub fn measure(cpu: &dyn Backend, gpu: &dyn Backend) -> Result<Self, BackendError> {
        Self::measure_with(cpu, gpu, |backend, work| {
            let mut workload = Workload::new(backend, work)?;
            // The first call also faults in pages and fills the buffer pool.
            Ok(workload.run()?.min(workload.run()?))
        })
    }

    pub(super) fn measure_with(
        cpu: &dyn Backend,
        gpu: &dyn Backend,
        time: impl Fn(&dyn Backend, Work) -> Result<Duration, BackendError>,
    ) -> Result<Self, BackendError> {
        let mut crossovers = [None; Kernel::ALL.len()];
        for (crossover, kernel) in crossovers.iter_mut().zip(Kernel::ALL) {
            for work in trials(kernel) {
                let (on_cpu, on_gpu) = (time(cpu, work)?, time(gpu, work)?);
                let wins = on_gpu <= on_cpu.mul_f64(WINNING_SHARE);
                if wins && crossover.is_some() {
                    break;
                }
                // A win counts unless the next size contradicts it.
                *crossover = wins.then(|| work.multiply_adds());
                if on_cpu >= LONGEST_TRIAL {
                    break;
                }
            }
        }
        Ok(Self(crossovers))
    }

    pub fn of(&self, kernel: Kernel) -> Option<usize> {
        self.0[kernel as usize]
    }

    pub fn favour_gpu(&self, work: Work) -> bool {
        let thin = work.shape().into_iter().any(|side| side < SHORTEST_DENSE_SIDE);
        let like = match work.kernel {
            Kernel::Matmul | Kernel::Convolve if thin => Kernel::Transform,
            kernel => kernel,
        };
        self.of(like).is_some_and(|crossover| work.multiply_adds() >= crossover)
    }
}

/// Typical calls of a kernel, each four times the one before.
fn trials(kernel: Kernel) -> impl Iterator<Item = Work> {
    let [rows, depth] = match kernel {
        Kernel::Matmul | Kernel::Convolve => [64, 256],
        Kernel::Transform => [8, 11],
        Kernel::Combine => [1, 8],
        Kernel::InverseSqrt => [1, INVERSE_SQRT_PRODUCTS],
        Kernel::WeighBits => [36, 3],
    };
    (9..=14).map(move |step| Work::new(kernel, [rows, depth, (1 << (2 * step)) / (rows * depth)]))
}
