//! The backend's methods, each as one [`Call`].

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Weak};

use packshare_kernels::{
    Backend, BackendError, Convolution, DeviceUsage, Matrix, Prepared, Term, Write, shapes,
};
use packshare_shaders::{Arithmetic, Kernel};

use crate::call::{Call, Dispatch, Tile};
use crate::device::{Device, unusable};
use crate::product::{Flat, aligned, multiply};
use crate::tiling::{Area, Grid, MAX_DEPTH, spans};
use crate::{Adapter, known_answers};

/// One open GPU. Any number of parties and threads may share it.
pub struct GpuBackend {
    pub(crate) device: Arc<Device>,
    adapter: Adapter,
    arithmetic: Arithmetic,
}

/// A prepared matrix, in the memory of the device that made it.
struct Resident {
    owner: Weak<Device>,
    tiles: Vec<Tile>,
}

impl GpuBackend {
    /// Opens an adapter with the first of its [arithmetics](Adapter::arithmetics) that works.
    pub fn open(adapter: &Adapter) -> Result<Self, BackendError> {
        Self::open_any(adapter, packshare_shaders::source)
    }

    /// Opens an adapter with one kind of arithmetic. A driver that computes wrongly is refused.
    pub fn with_arithmetic(
        adapter: &Adapter,
        arithmetic: Arithmetic,
    ) -> Result<Self, BackendError> {
        Self::build(adapter, arithmetic, adapter.handle.limits(), packshare_shaders::source)
    }

    /// The adapter that it runs on.
    pub fn adapter(&self) -> &Adapter {
        &self.adapter
    }

    /// The arithmetic that its shaders use.
    pub fn arithmetic(&self) -> Arithmetic {
        self.arithmetic
    }

    pub(crate) fn open_any(
        adapter: &Adapter,
        source: impl Fn(Kernel, Arithmetic) -> String,
    ) -> Result<Self, BackendError> {
        let build = |arithmetic| Self::build(adapter, arithmetic, adapter.handle.limits(), &source);
        match adapter.arithmetics()[0] {
            Arithmetic::Int64 => build(Arithmetic::Int64).or_else(|_| build(Arithmetic::Portable)),
            Arithmetic::Portable => build(Arithmetic::Portable),
        }
    }

    pub(crate) fn build(
        adapter: &Adapter,
        arithmetic: Arithmetic,
        limits: wgpu::Limits,
        source: impl Fn(Kernel, Arithmetic) -> String,
    ) -> Result<Self, BackendError> {
        let device = Arc::new(Device::open(adapter, arithmetic, limits, source)?);
        let backend = Self { device, adapter: adapter.clone(), arithmetic };
        if let Some(method) = known_answers::first_wrong(&backend)? {
            return Err(unusable(
                adapter,
                &format!("it gave a wrong answer in a test of {method}"),
            ));
        }
        *backend.device.usage() = DeviceUsage::default();
        Ok(backend)
    }

    fn resident<'a>(&self, matrix: &'a Prepared) -> Result<&'a [Tile], BackendError> {
        let Resident { owner, tiles } = matrix.storage()?;
        let ours = std::ptr::eq(owner.as_ptr(), Arc::as_ptr(&self.device));
        if ours { Ok(tiles) } else { Err(BackendError::ForeignOperand) }
    }

    fn grid(&self, rows: usize, columns: usize) -> Grid {
        self.device.limits.grid(rows, columns)
    }

    /// Runs the dispatches that `encode` makes for the output's tiles, and reads the output back.
    fn compute(
        &self,
        grid: Grid,
        rows: &mut [&mut [u64]],
        write: Write,
        encode: impl FnOnce(&mut Call<'_>, &[Tile]) -> Result<(), BackendError>,
    ) -> Result<(), BackendError> {
        if grid.rows == 0 || grid.columns == 0 {
            return Ok(());
        }
        self.device.guard(|| {
            let mut call = Call::new(&self.device);
            let outputs = call.output(grid, rows, write)?;
            encode(&mut call, &outputs)?;
            call.finish(&outputs, rows)
        })
    }

    /// A convolution of `input` with the tiles that `filters` gives.
    fn convolve_with<T: AsRef<[Tile]>>(
        &self,
        geometry: &Convolution,
        input: &[u64],
        output: &mut [u64],
        filters: impl FnOnce(&mut Call<'_>) -> Result<T, BackendError>,
    ) -> Result<(), BackendError> {
        let columns = geometry.filter_columns();
        let mut rows: Vec<_> = output.chunks_mut(columns.max(1)).collect();
        self.compute(self.grid(rows.len(), columns), &mut rows, Write::Replace, |call, outputs| {
            let tiles = call.upload(self.grid(1, input.len()), |_| input)?;
            let filters = filters(call)?;
            let left = Flat { tiles: &tiles, columns: input.len() };
            multiply(call, geometry, left, filters.as_ref(), outputs)
        })
    }
}

impl fmt::Debug for GpuBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GpuBackend({}, {:?})", self.adapter, self.arithmetic)
    }
}

/// Terms in the form that `combine.wgsl` reads. An operand that recurs is uploaded once.
struct TermTable<'a> {
    entries: Vec<u64>,
    operands: Vec<&'a [u64]>,
}

impl<'a> TermTable<'a> {
    fn new(terms: &[Term<'a>]) -> Self {
        const NONE: u64 = u32::MAX as u64;
        let mut operands = Vec::new();
        let mut rows = HashMap::new();
        let mut row = |operand: &'a [u64]| {
            *rows.entry(operand.as_ptr()).or_insert_with(|| {
                operands.push(operand);
                operands.len() as u64 - 1
            })
        };
        let entries = (terms.iter())
            .map(|term| match *term {
                Term::Constant(constant) => (constant, NONE, NONE),
                Term::Scaled(coefficient, values) => (coefficient, row(values), NONE),
                Term::Product(coefficient, left, right) => (coefficient, row(left), row(right)),
            })
            .flat_map(|(coefficient, first, second)| [coefficient, first | second << 32])
            .collect();
        Self { entries, operands }
    }
}

impl Backend for GpuBackend {
    fn name(&self) -> &str {
        "gpu"
    }

    fn preferred_batch(&self) -> usize {
        1 << 20
    }

    fn device_usage(&self) -> Option<DeviceUsage> {
        Some(*self.device.usage())
    }

    fn prepare(
        &self,
        rows: usize,
        columns: usize,
        values: Vec<u64>,
    ) -> Result<Prepared, BackendError> {
        shapes::prepare(rows, columns, &values)?;
        let tiles = self.device.guard(|| {
            if values.is_empty() {
                return Ok(Vec::new());
            }
            let mut call = Call::new(&self.device);
            let row = |index| &values[index * columns..][..columns];
            let tiles = call.upload_resident(self.grid(rows, columns), row)?;
            call.finish(&[], &mut [])?;
            Ok(tiles)
        })?;
        Ok(Prepared::new(rows, columns, Resident { owner: Arc::downgrade(&self.device), tiles }))
    }

    fn matmul(
        &self,
        left: Matrix<'_>,
        right: Matrix<'_>,
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        shapes::matmul(left, right, output)?;
        let Matrix { rows, columns, values } = right;
        let geometry = Convolution::dense(left.rows, rows, columns);
        self.convolve_with(&geometry, left.values, output, |call| {
            call.upload(self.grid(rows, columns), |index| &values[index * columns..][..columns])
        })
    }

    fn transform(
        &self,
        matrix: &Prepared,
        inputs: &[&[u64]],
        outputs: &mut [&mut [u64]],
        write: Write,
    ) -> Result<(), BackendError> {
        let len = shapes::transform(matrix, inputs, outputs)?;
        let left = Flat { tiles: self.resident(matrix)?, columns: matrix.columns() };
        let geometry = Convolution::dense(outputs.len(), inputs.len(), len);
        self.compute(self.grid(outputs.len(), len), outputs, write, |call, outputs| {
            let rights = call.upload(self.grid(inputs.len(), len), |index| inputs[index])?;
            multiply(call, &geometry, left, &rights, outputs)
        })
    }

    fn convolve(
        &self,
        geometry: &Convolution,
        input: &[u64],
        filters: &Prepared,
        output: &mut [u64],
    ) -> Result<(), BackendError> {
        shapes::convolve(geometry, input, filters, output)?;
        let filters = self.resident(filters)?;
        self.convolve_with(geometry, input, output, |_| Ok(filters))
    }

    fn combine(
        &self,
        terms: &[Term<'_>],
        output: &mut [u64],
        write: Write,
    ) -> Result<(), BackendError> {
        shapes::combine(terms, output)?;
        let limits = self.device.limits;
        let tables: Vec<_> =
            terms.chunks(MAX_DEPTH.min(limits.capacity / 2)).map(TermTable::new).collect();
        // Narrow enough that one tile holds all the operands of a table.
        let operands = tables.iter().map(|table| table.operands.len()).fold(1, usize::max);
        let grid = Grid { rows: 1, columns: output.len(), width: limits.capacity / operands };
        self.compute(grid, &mut [output], write, |call, outputs| {
            for TermTable { entries, operands } in &tables {
                let table = call.upload_table(entries)?;
                let rights = call.upload(Grid { rows: operands.len(), ..grid }, |i| operands[i])?;
                let depth = 0..entries.len() / 2;
                for (strip, output) in outputs.iter().enumerate() {
                    for part in limits.parts(&output.area, 2 * depth.len()) {
                        call.dispatch(Dispatch {
                            depth: depth.clone(),
                            left: Some(&table),
                            right: rights.get(strip),
                            ..call.over(Kernel::Combine, output, part)
                        });
                    }
                }
            }
            Ok(())
        })
    }

    fn inverse_sqrt(&self, values: &mut [u64]) -> Result<(), BackendError> {
        const PRODUCTS: usize = 67;
        // `Add` uploads the values, which the kernel then replaces.
        self.compute(self.grid(1, values.len()), &mut [values], Write::Add, |call, outputs| {
            for output in outputs {
                for part in self.device.limits.parts(&output.area, PRODUCTS) {
                    call.dispatch(call.over(Kernel::InverseSqrt, output, part));
                }
            }
            Ok(())
        })
    }

    fn weigh_bits(
        &self,
        weights: &[u64],
        inputs: &[&[u64]],
        patterns: &[u64],
        outputs: &mut [&mut [u64]],
    ) -> Result<(), BackendError> {
        let len = shapes::weigh_bits(weights, inputs, patterns, outputs)?;
        let limits = self.device.limits;
        // A dispatch's weights and patterns share one binding.
        let most = MAX_DEPTH.min(limits.capacity / 2);
        self.compute(self.grid(outputs.len(), len), outputs, Write::Replace, |call, outputs| {
            let rights = call.upload(self.grid(inputs.len(), len), |index| inputs[index])?;
            for (output, right) in aligned(outputs, &rights) {
                for depth in spans(right.area.rows.clone(), most) {
                    for rows in spans(output.area.rows.clone(), most) {
                        let area = Area { rows, columns: output.area.columns.clone() };
                        for part in limits.parts(&area, depth.len()) {
                            let table = [&weights[depth.clone()], &patterns[part.rows.clone()]];
                            let table = call.upload_table(&table.concat())?;
                            call.dispatch(Dispatch {
                                depth: depth.clone(),
                                left: Some(&table),
                                right: Some(right),
                                ..call.over(Kernel::WeighBits, output, part)
                            });
                        }
                    }
                }
            }
            Ok(())
        })
    }
}
