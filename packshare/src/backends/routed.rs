//! What `auto` uses beside a hardware GPU: each call goes to the backend that is faster at its size.

use std::sync::Arc;

use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run,
    Term, Write,
};

use super::crossover::Crossovers;
use super::workload::{INVERSE_SQRT_PRODUCTS, Kernel, Work};

pub struct Routed {
    name: String,
    cpu: Arc<dyn Backend>,
    gpu: Arc<dyn Backend>,
    crossovers: Crossovers,
}

/// A matrix on the CPU, and on the GPU too if a call might go there and it fits.
struct Copies {
    cpu: Prepared,
    gpu: Option<Prepared>,
}

impl Routed {
    pub fn new(cpu: Arc<dyn Backend>, gpu: Arc<dyn Backend>, crossovers: Crossovers) -> Self {
        Self { name: format!("{}+{}", cpu.name(), gpu.name()), cpu, gpu, crossovers }
    }

    fn route(&self, kernel: Kernel, shape: [usize; 3]) -> &dyn Backend {
        if self.crossovers.favour_gpu(Work::new(kernel, shape)) { &*self.gpu } else { &*self.cpu }
    }

    fn route_with<'a>(
        &self,
        work: Work,
        matrix: &'a Prepared,
    ) -> Result<(&dyn Backend, &'a Prepared), BackendError> {
        Ok(match matrix.storage()? {
            Copies { gpu: Some(copy), .. } if self.crossovers.favour_gpu(work) => {
                (&*self.gpu, copy)
            }
            Copies { cpu, .. } => (&*self.cpu, cpu),
        })
    }
}

fn row_shape(inputs: &[&[u64]], outputs: &[&mut [u64]]) -> [usize; 3] {
    [outputs.len(), inputs.len(), inputs.first().map_or(0, |row| row.len())]
}

impl Backend for Routed {
    fn name(&self) -> &str {
        &self.name
    }

    fn preferred_batch(&self) -> usize {
        // Most batched work is transforms. Large batches only cost the CPU its cache.
        let on_gpu = self.crossovers.of(Kernel::Transform).is_some();
        if on_gpu { self.gpu.preferred_batch() } else { self.cpu.preferred_batch() }
    }

    fn device_usage(&self) -> Option<DeviceUsage> {
        self.gpu.device_usage()
    }

    fn prepare(
        &self,
        rows: usize,
        columns: usize,
        values: Vec<u64>,
    ) -> Result<Prepared, BackendError> {
        let wanted = self.crossovers.of(Kernel::Transform).or(self.crossovers.of(Kernel::Convolve));
        let gpu = wanted.and_then(|_| self.gpu.prepare(rows, columns, values.clone()).ok());
        let cpu = self.cpu.prepare(rows, columns, values)?;
        Ok(Prepared::new(rows, columns, Copies { cpu, gpu }))
    }

    fn matmul(
        &self,
        left: Matrix<'_>,
        right: Matrix<'_>,
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        self.route(Kernel::Matmul, [left.rows, left.columns, right.columns])
            .matmul(left, right, output)
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), BackendError> {
        let work = Work::new(Kernel::Transform, row_shape(inputs, outputs));
        let (backend, matrix) = self.route_with(work, matrix)?;
        backend.transform(matrix, inputs, outputs, write)
    }

    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        let (backend, filters) = self.route_with(Work::convolution(*geometry), filters)?;
        backend.convolve(geometry, input, filters, output)
    }

    fn combine(
        &self,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), BackendError> {
        self.route(Kernel::Combine, [1, terms.len(), output.len()]).combine(terms, output, write)
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Result<(), BackendError> {
        self.route(Kernel::InverseSqrt, [1, INVERSE_SQRT_PRODUCTS, values.len()])
            .inverse_sqrt(values)
    }

    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        outputs: &mut [&mut [u64]],
    ) -> Result<(), BackendError> {
        self.route(Kernel::WeighBits, row_shape(inputs, outputs))
            .weigh_bits(weights, inputs, patterns, outputs)
    }

    fn xor_transform(
        &self,
        matrix: &BitMatrix,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), BackendError> {
        self.cpu.xor_transform(matrix, inputs, outputs, write)
    }

    fn binary_combine(
        &self,
        field: BinaryField,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), BackendError> {
        self.cpu.binary_combine(field, terms, output, write)
    }

    fn split_bits(
        &self,
        values: &[u64],
        shift: u32,
        planes: &mut [&mut [u64]],
    ) -> Result<(), BackendError> {
        self.cpu.split_bits(values, shift, planes)
    }

    fn weigh_planes(
        &self,
        weights: &[u64],
        planes: &[&[u64]],
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        self.cpu.weigh_planes(weights, planes, output)
    }

    fn hash_elements(
        &self,
        field: BinaryField,
        rows: &[&[u64]],
        keys: &[u64],
        runs: &[Run],
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        self.cpu.hash_elements(field, rows, keys, runs, output)
    }
}
