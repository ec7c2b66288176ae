//! Opening a GPU, and the [`Backend`] methods.

use std::fmt;
use std::sync::Arc;

use packshare_kernels::workspace::{BitRange, Operation, WorkCounts, Workspace};
use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run,
    Term, Write, shapes,
};
use packshare_shaders::{Arithmetic, Shader};

use crate::calls::Call;
use crate::device::{Device, Setup, unusable};
use crate::matrix::Stored;
use crate::workspace::{GpuWorkspace, PREFERRED_BATCH};
use crate::{Adapter, known_answers, speed};

type Outcome<T = ()> = Result<T, BackendError>;

/// One open GPU. Any number of parties and threads may share it.
pub struct GpuBackend {
    pub(crate) device: Arc<Device>,
    adapter: Adapter,
    arithmetic: Arithmetic,
}

impl GpuBackend {
    /// A run takes up to this many times the bytes of its buffers. Besides the buffers themselves,
    /// the words of an exchange wait in host memory, in a staging buffer and in an inbox or outbox.
    pub const MEMORY_FACTOR: u64 = 4;

    /// Opens an adapter with the faster of its [arithmetics](Adapter::arithmetics) that work.
    pub fn open(adapter: &Adapter) -> Outcome<Self> {
        Self::open_fastest(adapter, packshare_shaders::source)
    }

    /// Opens an adapter with one kind of arithmetic. A driver that computes wrongly is refused.
    pub fn with_arithmetic(adapter: &Adapter, arithmetic: Arithmetic) -> Outcome<Self> {
        Self::build(adapter, Setup::new(adapter, arithmetic)?, packshare_shaders::source)
    }

    /// The adapter that it runs on.
    pub fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    /// The arithmetic that its shaders use.
    pub fn arithmetic(&self) -> Arithmetic {
        self.arithmetic
    }

    /// A workspace on the device.
    pub fn new_workspace(&self) -> Box<dyn Workspace> {
        Box::new(GpuWorkspace::new(self.device.clone()))
    }

    /// The bytes of weight shares that may stay on the device.
    pub fn weight_budget(&self) -> u64 {
        self.device.memory.weights.limit
    }

    /// Like [`prepare`](Backend::prepare), without blocking the thread.
    pub async fn prepare_async(
        &self,
        rows: usize,
        columns: usize,
        values: Vec<u64>,
    ) -> Outcome<Prepared> {
        shapes::prepare(rows, columns, &values)?;
        Ok(Prepared::new(rows, columns, Stored::new(&self.device, columns, values).await?))
    }

    /// Like [`prepare`](Backend::prepare), but the matrix stays in host memory.
    pub fn prepare_on_host(
        &self,
        rows: usize,
        columns: usize,
        values: Vec<u64>,
    ) -> Outcome<Prepared> {
        shapes::prepare(rows, columns, &values)?;
        Ok(Prepared::new(rows, columns, Stored::on_host(Arc::new(values))))
    }

    /// Whether a prepared matrix is large and in host memory, so that every use uploads it.
    pub fn streams(&self, matrix: &Prepared) -> bool {
        matches!(matrix.storage(), Ok(Stored::Streamed(_)))
    }

    /// Loses the device, as a driver's reset would. This is for tests.
    pub fn destroy(&self) {
        self.device.handle.destroy();
    }

    pub(crate) fn open_fastest(
        adapter: &Adapter,
        source: impl Fn(Shader, Arithmetic) -> String,
    ) -> Outcome<Self> {
        let build = |arithmetic| Self::build(adapter, Setup::new(adapter, arithmetic)?, &source);
        if !adapter.arithmetics().contains(&Arithmetic::Int64) {
            return build(Arithmetic::Portable);
        }
        // Many cards only emulate 64-bit integers, so having them does not make them faster.
        let timed = |arithmetic| {
            let gpu = build(arithmetic)?;
            let seconds = speed::product_seconds(&gpu, &mut *gpu.new_workspace())?;
            *gpu.device.usage() = DeviceUsage::default();
            Ok((gpu, seconds))
        };
        match (timed(Arithmetic::Int64), timed(Arithmetic::Portable)) {
            (Ok((wide, seconds)), Ok((_, other))) if seconds < other => Ok(wide),
            (_, Ok((gpu, _))) | (Ok((gpu, _)), _) => Ok(gpu),
            (Err(_), Err(error)) => Err(error),
        }
    }

    pub(crate) fn build(
        adapter: &Adapter,
        setup: Setup,
        source: impl Fn(Shader, Arithmetic) -> String,
    ) -> Outcome<Self> {
        let arithmetic = setup.arithmetic;
        let device = Arc::new(Device::open(adapter, setup, source)?);
        let backend = Self { device, adapter: adapter.clone(), arithmetic };
        if let Some(work) = known_answers::first_wrong(&backend)? {
            return Err(unusable(adapter, &format!("it gave a wrong answer in a test of {work}")));
        }
        *backend.device.usage() = DeviceUsage::default();
        Ok(backend)
    }

    fn call(&self) -> Call {
        Call::new(GpuWorkspace::new(self.device.clone()))
    }

    fn sum(
        &self,
        field: Option<BinaryField>,
        terms: &[Term<'_>],
        words: &mut [u64],
        write: Write,
    ) -> Outcome {
        let (mut call, rows) = (self.call(), &mut [words]);
        let (terms, (output, _)) = (&call.terms(terms)?, call.output(rows, write)?);
        call.finish(Operation::Combine { field, terms, output, write }, output, rows)
    }
}

impl fmt::Debug for GpuBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GpuBackend({}, {:?})", self.adapter, self.arithmetic)
    }
}

impl Backend for GpuBackend {
    fn name(&self) -> &str {
        "gpu"
    }

    fn preferred_batch(&self) -> usize {
        PREFERRED_BATCH
    }

    fn device_usage(&self) -> Option<DeviceUsage> {
        Some(*self.device.usage())
    }

    fn workspace(&self, _: &WorkCounts) -> Outcome<Option<Box<dyn Workspace>>> {
        self.fatal_error().map_or_else(|| Ok(Some(self.new_workspace())), Err)
    }

    fn working_memory(&self, offered: u64) -> u64 {
        // Gaps between buffers and the rounding of pages can add half to what a program holds.
        let addressable = self.device.limits.workspace_words() as u64 * 8;
        (offered / Self::MEMORY_FACTOR)
            .min(self.device.memory.workspaces.limit.min(addressable) / 3 * 2)
    }

    fn fatal_error(&self) -> Option<BackendError> {
        self.device.failure()
    }

    fn prepare(&self, rows: usize, columns: usize, values: Vec<u64>) -> Outcome<Prepared> {
        pollster::block_on(self.prepare_async(rows, columns, values))
    }

    fn matmul(&self, left: Matrix<'_>, right: Matrix<'_>, words: &mut [u64]) -> Outcome {
        shapes::matmul(left, right, words)?;
        let (mut call, rows) = (self.call(), &mut [words]);
        let shape = [left.rows, left.columns, right.columns];
        let (left, right) = (call.input(left.values)?, call.input(right.values)?);
        let (output, _) = call.output(rows, Write::Replace)?;
        call.finish(Operation::Matmul { shape, left, right, output }, output, rows)
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        rows: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        shapes::transform(matrix, inputs, rows)?;
        let mut call = self.call();
        let (inputs, (whole, outputs)) = (&call.inputs(inputs)?, &call.output(rows, write)?);
        call.finish(Operation::Transform { matrix, inputs, outputs, write }, *whole, rows)
    }

    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        words: &mut [u64],
    ) -> Outcome {
        shapes::convolve(geometry, input, filters, words)?;
        let (mut call, rows) = (self.call(), &mut [words]);
        let (input, (output, _)) = (call.input(input)?, call.output(rows, Write::Replace)?);
        call.finish(Operation::Convolve { geometry, input, filters, output }, output, rows)
    }

    fn combine(&self, terms: &[Term<'_>], output: &mut [u64], write: Write) -> Outcome {
        shapes::combine(terms, output)?;
        self.sum(None, terms, output, write)
    }

    fn inverse_sqrt(&self, words: &mut [u64]) -> Outcome {
        let (mut call, rows) = (self.call(), &mut [words]);
        // `Add` uploads the values, which the shader then replaces.
        let (values, _) = call.output(rows, Write::Add)?;
        call.finish(Operation::InverseSqrt(values), values, rows)
    }

    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        rows: &mut [&mut [u64]],
    ) -> Outcome {
        shapes::weigh_bits(weights, inputs, patterns, rows)?;
        let mut call = self.call();
        let (inputs, (whole, outputs)) =
            (&call.inputs(inputs)?, &call.output(rows, Write::Replace)?);
        call.finish(Operation::WeighBits { weights, inputs, patterns, outputs }, *whole, rows)
    }

    fn xor_transform(
        &self,
        matrix: &BitMatrix,
        inputs: &[&[u64]],
        rows: &mut [&mut [u64]],
        write: Write,
    ) -> Outcome {
        shapes::xor_transform(matrix, inputs, rows)?;
        let mut call = self.call();
        let (inputs, (whole, outputs)) = (&call.inputs(inputs)?, &call.output(rows, write)?);
        call.finish(Operation::XorTransform { matrix, inputs, outputs, write }, *whole, rows)
    }

    fn binary_combine(
        &self,
        field: BinaryField,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Outcome {
        shapes::binary_combine(field, terms, output)?;
        self.sum(Some(field), terms, output, write)
    }

    fn split_bits(&self, values: &[u64], shift: u32, rows: &mut [&mut [u64]]) -> Outcome {
        shapes::split_bits(values, shift, rows)?;
        let (mut call, bits) = (self.call(), BitRange { shift, width: rows.len() as u32 });
        let (values, (planes, _)) = (call.input(values)?, call.output(rows, Write::Replace)?);
        call.finish(Operation::SplitBits { values, bits, planes }, planes, rows)
    }

    fn weigh_planes(&self, weights: &[u64], planes: &[&[u64]], words: &mut [u64]) -> Outcome {
        shapes::weigh_planes(weights, planes, words)?;
        let (mut call, rows) = (self.call(), &mut [words]);
        let (planes, (output, _)) = (&call.inputs(planes)?, call.output(rows, Write::Replace)?);
        call.finish(Operation::WeighPlanes { weights, planes, output }, output, rows)
    }

    fn hash_elements(
        &self,
        field: BinaryField,
        rows: &[&[u64]],
        keys: &[u64],
        runs: &[Run],
        words: &mut [u64],
    ) -> Outcome {
        shapes::hash_elements(field, rows, keys, runs, words)?;
        let (mut call, sums) = (self.call(), &mut [words]);
        let (rows, keys) = (&call.inputs(rows)?, call.input(keys)?);
        let (output, _) = call.output(sums, Write::Replace)?;
        call.finish(Operation::HashElements { field, rows, keys, runs, output }, output, sums)
    }
}
