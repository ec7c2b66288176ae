//! An open device with its pipelines, and what its failures mean.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use packshare_kernels::{BackendError, DeviceUsage};
use packshare_shaders::{Arithmetic, Kernel};
use wgpu::{BufferBindingType, ErrorFilter};

use crate::Adapter;
use crate::pool::{self, Pool};
use crate::tiling::Limits;

/// Larger tiles would gain nothing, and their staging buffers would be hard to place.
const MAX_BINDING_BYTES: u64 = 128 << 20;

pub struct Device {
    pub handle: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: Limits,
    pub bindings: wgpu::BindGroupLayout,
    /// Bound where a kernel has no operand.
    pub placeholder: wgpu::Buffer,
    pub pool: Pool,
    pipelines: Vec<wgpu::ComputePipeline>,
    usage: Mutex<DeviceUsage>,
    /// Why the device can no longer be trusted.
    lost: Arc<OnceLock<String>>,
}

impl Device {
    /// Opens a device with the given limits, and builds every pipeline from `source`.
    pub fn open(
        adapter: &Adapter,
        arithmetic: Arithmetic,
        limits: wgpu::Limits,
        source: impl Fn(Kernel, Arithmetic) -> String,
    ) -> Result<Self, BackendError> {
        let binding_bytes = limits
            .max_storage_buffer_binding_size
            .min(limits.max_buffer_size)
            .min(MAX_BINDING_BYTES);
        let workgroups = limits.max_compute_workgroups_per_dimension as usize;
        let (handle, queue) =
            pollster::block_on(adapter.handle.request_device(&wgpu::DeviceDescriptor {
                required_features: match arithmetic {
                    Arithmetic::Portable => wgpu::Features::empty(),
                    Arithmetic::Int64 => wgpu::Features::SHADER_INT64,
                },
                required_limits: limits,
                ..Default::default()
            }))
            .map_err(|error| unusable(adapter, &error.to_string()))?;

        let lost = Arc::new(OnceLock::new());
        let (on_loss, on_error) = (Arc::clone(&lost), Arc::clone(&lost));
        handle.set_device_lost_callback(move |reason, message| {
            on_loss.get_or_init(|| format!("{reason:?} {message}").trim().to_owned());
        });
        // The default handler panics.
        handle.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| error.to_string());
        }));

        let ((bindings, pipelines, placeholder), error) = capture(&handle, || {
            let bindings = bind_group_layout(&handle);
            let pipelines = Kernel::ALL
                .map(|kernel| pipeline(&handle, &bindings, source(kernel, arithmetic)))
                .to_vec();
            (bindings, pipelines, pool::allocate(&handle, pool::STORAGE, pool::SMALLEST_BYTES))
        });
        if let Some(error) = error {
            return Err(unusable(adapter, &error.to_string()));
        }
        let limits = Limits { capacity: 1 << (binding_bytes / 8).ilog2(), workgroups };
        let (pool, usage) = Default::default();
        Ok(Self { handle, queue, limits, bindings, placeholder, pool, pipelines, usage, lost })
    }

    pub fn pipeline(&self, kernel: Kernel) -> &wgpu::ComputePipeline {
        &self.pipelines[kernel as usize]
    }

    pub fn usage(&self) -> MutexGuard<'_, DeviceUsage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives up on the device: this call and every later one fail.
    pub fn lose(&self, cause: impl ToString) -> BackendError {
        lost_device(self.lost.get_or_init(|| cause.to_string()))
    }

    /// Runs `work`, and fails if the device reported anything meanwhile. Most wgpu functions return
    /// normally after an error, so without this a call could return what a buffer held before.
    pub fn guard<T>(
        &self,
        work: impl FnOnce() -> Result<T, BackendError>,
    ) -> Result<T, BackendError> {
        self.check_alive()?;
        // Waiting on a device that is lost meanwhile panics inside wgpu.
        let (outcome, error) = capture(&self.handle, || catch_unwind(AssertUnwindSafe(work)));
        if let Some(wgpu::Error::OutOfMemory { .. }) = error {
            self.pool.clear();
            return Err(BackendError::Device(
                "the GPU is out of memory: close other programs that use it, run fewer parties or \
                 samples at once, or use a CPU backend"
                    .to_owned(),
            ));
        }
        self.check_alive()?;
        match (outcome, error) {
            (_, Some(error)) => Err(self.lose(error)),
            (Err(_), None) => Err(self.lose("its driver failed")),
            (Ok(result), None) => result,
        }
    }

    fn check_alive(&self) -> Result<(), BackendError> {
        self.lost.get().map_or(Ok(()), |cause| Err(lost_device(cause)))
    }
}

pub fn unusable(adapter: &Adapter, cause: &str) -> BackendError {
    BackendError::Unavailable(format!(
        "cannot use {adapter}: {cause}. Update its driver, or choose another adapter or backend \
         from `packshare backends`"
    ))
}

pub fn lost_device(cause: &str) -> BackendError {
    BackendError::Device(format!(
        "the GPU device was lost ({cause}): start again, and if it happens again update the driver \
         or use a CPU backend"
    ))
}

/// Runs `work` and gives the error that it caused on this thread, lack of memory before any other.
fn capture<T>(device: &wgpu::Device, work: impl FnOnce() -> T) -> (T, Option<wgpu::Error>) {
    let scopes = [ErrorFilter::Validation, ErrorFilter::Internal, ErrorFilter::OutOfMemory]
        .map(|filter| device.push_error_scope(filter));
    let result = work();
    let errors = scopes.into_iter().rev().map(|scope| pollster::block_on(scope.pop()));
    (result, errors.fold(None, Option::or))
}

fn bind_group_layout(device: &wgpu::Device) -> wgpu::BindGroupLayout {
    let storage = |read_only| BufferBindingType::Storage { read_only };
    let types = [BufferBindingType::Uniform, storage(true), storage(true), storage(false)];
    let entries: Vec<_> = (0..)
        .zip(types)
        .map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        })
        .collect();
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
        label: None,
        entries: &entries,
    })
}

fn pipeline(
    device: &wgpu::Device,
    bindings: &wgpu::BindGroupLayout,
    source: String,
) -> wgpu::ComputePipeline {
    let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        label: None,
        bind_group_layouts: &[Some(bindings)],
        immediate_size: 0,
    });
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(source.into()),
    });
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: Some(&layout),
        module: &module,
        entry_point: Some("main"),
        // The tiled kernel fills its slabs before it reads them.
        compilation_options: wgpu::PipelineCompilationOptions {
            constants: &[],
            zero_initialize_workgroup_memory: false,
        },
        cache: None,
    })
}
