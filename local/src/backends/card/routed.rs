//! What `auto` uses beside a hardware GPU: each program runs where it is estimated to be fastest.
//!
//! The CPU holds every matrix and takes every direct call, so it can carry on alone at any time.

use std::sync::{Arc, OnceLock};

use packshare_backend_gpu::GpuBackend;
use packshare_kernels::workspace::{WorkCounts, Workspace};
use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run,
    Term, Write,
};

use super::estimate::{Estimator, Placement};
use super::workspaces::{AllOnCard, ProductsOnCard};

type Outcome<T = ()> = Result<T, BackendError>;

#[derive(Clone)]
pub struct Routed(pub(super) Arc<Pair>);

pub(super) struct Pair {
    name: String,
    cpu: Arc<dyn Backend>,
    pub gpu: GpuBackend,
    pub estimator: Estimator,
    /// Why the card is no longer used.
    failure: OnceLock<BackendError>,
}

/// A matrix on the CPU, and for the card too once the card has used it.
struct Copies {
    cpu: Prepared,
    gpu: OnceLock<Arc<Prepared>>,
}

fn on_cpu(matrix: &Prepared) -> Outcome<&Prepared> {
    Ok(&matrix.storage::<Copies>()?.cpu)
}

impl Routed {
    pub fn new(cpu: Arc<dyn Backend>, gpu: GpuBackend, estimator: Estimator) -> Self {
        let name = format!("{}+{}", cpu.name(), gpu.name());
        Self(Arc::new(Pair { name, cpu, gpu, estimator, failure: OnceLock::new() }))
    }
}

impl Pair {
    /// Stops using the card after an error of the device. Even a lack of memory would come again.
    pub fn note_failure(&self, error: &BackendError) {
        if matches!(error, BackendError::Device(_)) && self.failure.set(error.clone()).is_ok() {
            tracing::warn!(
                "{error}; the {} backend does all the work from now on",
                self.cpu.name()
            );
        }
    }

    /// Like [`note_failure`](Self::note_failure), for a run whose shares were on the card.
    pub fn lose_shares(&self, error: BackendError) -> BackendError {
        self.note_failure(&error);
        match error {
            BackendError::Device(cause) => BackendError::DeviceLost(cause),
            other => other,
        }
    }

    pub fn failure(&self) -> Option<&BackendError> {
        self.gpu.fatal_error().inspect(|error| self.note_failure(error));
        self.failure.get()
    }

    /// The card's form of a matrix, which is in host memory unless an earlier call kept it.
    pub fn for_card(&self, matrix: &Prepared) -> Outcome<Arc<Prepared>> {
        let copies: &Copies = matrix.storage()?;
        if let Some(copy) = copies.gpu.get() {
            return Ok(copy.clone());
        }
        let values = self.values(copies)?;
        Ok(self
            .remember(copies, self.gpu.prepare_on_host(matrix.rows(), matrix.columns(), values)?))
    }

    /// Like [`for_card`](Self::for_card), and keeps the matrix on the card if there is room.
    pub async fn keep_on_card(&self, matrix: &Prepared) -> Outcome<Arc<Prepared>> {
        let copies: &Copies = matrix.storage()?;
        if copies.gpu.get().is_some() || self.estimator.weight_bytes == 0 {
            return self.for_card(matrix);
        }
        let values = self.values(copies)?;
        Ok(self.remember(
            copies,
            self.gpu.prepare_async(matrix.rows(), matrix.columns(), values).await?,
        ))
    }

    fn values(&self, copies: &Copies) -> Outcome<Vec<u64>> {
        self.cpu.prepared_values(&copies.cpu).ok_or(BackendError::ForeignOperand)
    }

    /// A large copy in host memory is made again for each use, so that no weights are held twice.
    fn remember(&self, copies: &Copies, copy: Prepared) -> Arc<Prepared> {
        if self.gpu.streams(&copy) {
            Arc::new(copy)
        } else {
            copies.gpu.get_or_init(|| Arc::new(copy)).clone()
        }
    }
}

impl Backend for Routed {
    fn name(&self) -> &str {
        if self.0.failure().is_some() { self.0.cpu.name() } else { &self.0.name }
    }

    fn preferred_batch(&self) -> usize {
        self.0.cpu.preferred_batch()
    }

    fn device_usage(&self) -> Option<DeviceUsage> {
        self.0.gpu.device_usage()
    }

    fn workspace(&self, counts: &WorkCounts) -> Outcome<Option<Box<dyn Workspace>>> {
        if self.0.failure().is_some() {
            return Ok(None);
        }
        let estimate = self.0.estimator.estimate(counts);
        Ok(match estimate.placement() {
            Placement::Nothing => None,
            Placement::LargeProducts => {
                Some(Box::new(ProductsOnCard::new(self, estimate.streamed)))
            }
            Placement::Everything => Some(Box::new(AllOnCard::new(self))),
        })
    }

    fn explain(&self, counts: &WorkCounts) -> Option<String> {
        Some(match self.0.failure() {
            Some(error) => format!("the GPU runs nothing, since it failed: {error}"),
            None => self.0.estimator.estimate(counts).to_string(),
        })
    }

    /// The card's own limit is left out, since a program that passes it runs on the host.
    fn working_memory(&self, offered: u64) -> u64 {
        if self.0.estimator.card_suits_rows() {
            offered / GpuBackend::MEMORY_FACTOR
        } else {
            offered
        }
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        let cpu = self.0.cpu.prepare(rows, columns, values)?;
        Ok(Prepared::new(rows, columns, Copies { cpu, gpu: OnceLock::new() }))
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, output: &mut [u64]) -> Outcome {
        self.0.cpu.matmul(left, right, output)
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        self.0.cpu.transform(on_cpu(matrix)?, inputs, outputs, write)
    }

    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        output: &mut [u64],
    ) -> Outcome {
        self.0.cpu.convolve(geometry, input, on_cpu(filters)?, output)
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        self.0.cpu.combine(terms, output, write)
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Outcome {
        self.0.cpu.inverse_sqrt(values)
    }

    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        outputs: &mut [&mut [u64]],
    ) -> Outcome {
        self.0.cpu.weigh_bits(weights, inputs, patterns, outputs)
    }

    fn xor_transform(
        &self,
        matrix: &BitMatrix,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        self.0.cpu.xor_transform(matrix, inputs, outputs, write)
    }

    fn binary_combine(
        &self,
        field: BinaryField,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Outcome {
        self.0.cpu.binary_combine(field, terms, output, write)
    }

    fn split_bits(&self, values: &[u64], shift: u32, planes: &mut [&mut [u64]]) -> Outcome {
        self.0.cpu.split_bits(values, shift, planes)
    }

    fn weigh_planes(&self, weights: &[u64], planes: &[&[u64]], output: &mut [u64]) -> Outcome {
        self.0.cpu.weigh_planes(weights, planes, output)
    }

    fn hash_elements(
        &self,
        field: BinaryField,
        rows: &[&[u64]],
        keys: &[u64],
        runs: &[Run],
        output: &mut [u64],
    ) -> Outcome {
        self.0.cpu.hash_elements(field, rows, keys, runs, output)
    }
}
