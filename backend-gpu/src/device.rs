//! An open device with its pipelines, and what its failures mean.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use packshare_kernels::{BackendError, DeviceUsage};
use packshare_shaders::{Arithmetic, PAGES, Shader};
use wgpu::util::DeviceExt;
use wgpu::{BufferBindingType, ErrorFilter};

use crate::Adapter;
use crate::limits::{Limits, MAX_DISPATCHES};
use crate::memory::{self, BUDGET_VARIABLE, Memory};
use crate::waiter::Waiter;

/// The largest alignment that an adapter may ask of a uniform binding.
pub const DISPATCH_STRIDE: u32 = 256;

/// How to open a device. Tests ask for less than an adapter offers.
pub struct Setup {
    pub arithmetic: Arithmetic,
    pub required: wgpu::Limits,
    pub limits: Limits,
    /// The bytes of device memory to keep to.
    pub budget: u64,
}

pub struct Device {
    /// First, so that its thread has ended before the rest is dropped.
    pub waiter: Waiter,
    pub handle: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: Limits,
    pub bindings: wgpu::BindGroupLayout,
    /// Holds each number `i` at byte `i * DISPATCH_STRIDE`. A dispatch is bound at its own number, so
    /// that it can find its table.
    pub dispatch_numbers: wgpu::Buffer,
    pub memory: Memory,
    /// By shader, and then by whether it uses more than one page.
    pipelines: Vec<[wgpu::ComputePipeline; 2]>,
    usage: Mutex<DeviceUsage>,
    nonce: AtomicU64,
    /// Why the device can no longer be trusted.
    lost: Arc<OnceLock<String>>,
    /// Makes submissions succeed without doing anything, as failed ones can on Metal.
    #[cfg(test)]
    pub drops_work: std::sync::atomic::AtomicBool,
}

impl Setup {
    pub fn new(adapter: &Adapter, arithmetic: Arithmetic) -> Result<Self, BackendError> {
        let required = adapter.handle.limits();
        let setting = std::env::var_os(BUDGET_VARIABLE);
        let setting = setting.as_ref().map(|text| text.to_string_lossy());
        // The heap of a GPU that shares the host's memory says little, since it can use the others too.
        let capacity = adapter.memory_bytes().filter(|_| !adapter.shares_host_memory());
        let budget = memory::budget(setting.as_deref(), capacity)?;
        Ok(Self { arithmetic, limits: Limits::of(&required), required, budget })
    }
}

impl Device {
    /// Opens a device, and builds every pipeline from `source`.
    pub fn open(
        adapter: &Adapter,
        Setup { arithmetic, required, limits, budget }: Setup,
        source: impl Fn(Shader, Arithmetic) -> String,
    ) -> Result<Self, BackendError> {
        let (handle, queue) =
            pollster::block_on(adapter.handle.request_device(&wgpu::DeviceDescriptor {
                required_features: match arithmetic {
                    Arithmetic::Portable => wgpu::Features::empty(),
                    Arithmetic::Int64 => wgpu::Features::SHADER_INT64,
                },
                required_limits: required,
                // The default takes memory in blocks of up to 256 MiB, which no budget would count.
                memory_hints: wgpu::MemoryHints::MemoryUsage,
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

        let ((bindings, pipelines, dispatch_numbers), error) = capture(&handle, || {
            let bindings = bind_group_layout(&handle);
            let pipelines = Shader::ALL
                .map(|shader| pipelines(&handle, &bindings, source(shader, arithmetic)))
                .to_vec();
            (bindings, pipelines, dispatch_numbers(&handle))
        });
        if let Some(error) = error {
            return Err(unusable(adapter, &error.to_string()));
        }
        let waiter = Waiter::start(handle.clone()).map_err(|error| {
            BackendError::Unavailable(format!("cannot start the GPU's thread: {error}"))
        })?;
        Ok(Self {
            waiter,
            handle,
            queue,
            limits,
            bindings,
            dispatch_numbers,
            memory: Memory::new(budget),
            pipelines,
            usage: Mutex::default(),
            // A reused buffer may hold any small number, or a nonce of an earlier process.
            nonce: AtomicU64::new(fastrand::u64(1 << 62..1 << 63)),
            lost,
            #[cfg(test)]
            drops_work: false.into(),
        })
    }

    pub fn pipeline(&self, shader: Shader, pages: usize) -> &wgpu::ComputePipeline {
        &self.pipelines[shader as usize][usize::from(pages > 1)]
    }

    pub fn next_nonce(&self) -> u64 {
        self.nonce.fetch_add(1, Ordering::Relaxed)
    }

    /// Whether commands are really encoded. Only a test makes this false.
    pub fn does_the_work(&self) -> bool {
        #[cfg(test)]
        if self.drops_work.load(Ordering::Relaxed) {
            return false;
        }
        true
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
    /// Any failure but a lack of memory loses the device.
    pub fn guard<T>(&self, work: impl FnOnce() -> Result<T, String>) -> Result<T, BackendError> {
        self.check_alive()?;
        // Some calls on a device that is lost meanwhile panic inside wgpu.
        let (outcome, error) = capture(&self.handle, || catch_unwind(AssertUnwindSafe(work)));
        if let Some(wgpu::Error::OutOfMemory { .. }) = error {
            self.memory.free_idle();
            return Err(BackendError::Device(format!(
                "the GPU is out of memory: close other programs that use it, set {BUDGET_VARIABLE} to \
                 what is free, or use a CPU backend"
            )));
        }
        self.check_alive()?;
        match (outcome, error) {
            (_, Some(error)) => Err(self.lose(error)),
            (Err(_), None) => Err(self.lose("its driver failed")),
            (Ok(result), None) => result.map_err(|cause| self.lose(cause)),
        }
    }

    fn check_alive(&self) -> Result<(), BackendError> {
        self.failure().map_or(Ok(()), Err)
    }

    pub fn failure(&self) -> Option<BackendError> {
        self.lost.get().map(|cause| lost_device(cause))
    }
}

pub fn unusable(adapter: &Adapter, cause: &str) -> BackendError {
    BackendError::Unavailable(format!(
        "cannot use {adapter}: {cause}. Update its driver, or choose another adapter or backend \
         from `packshare backends`"
    ))
}

fn lost_device(cause: &str) -> BackendError {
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

fn dispatch_numbers(device: &wgpu::Device) -> wgpu::Buffer {
    let entries = (0..MAX_DISPATCHES as u32).map(|number| [number; DISPATCH_STRIDE as usize / 4]);
    device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
        label: None,
        contents: bytemuck::cast_slice(&entries.collect::<Vec<_>>()),
        usage: wgpu::BufferUsages::UNIFORM,
    })
}

fn bind_group_layout(device: &wgpu::Device) -> wgpu::BindGroupLayout {
    let storage = |read_only| BufferBindingType::Storage { read_only };
    let fixed = [BufferBindingType::Uniform, storage(true), storage(true), storage(false)];
    let entries: Vec<_> = (0..)
        .zip(fixed.into_iter().chain([storage(false); PAGES]))
        .map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty,
                has_dynamic_offset: binding == 0,
                min_binding_size: None,
            },
            count: None,
        })
        .collect();
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
        label: None,
        entries: &entries,
    })
}

fn pipelines(
    device: &wgpu::Device,
    bindings: &wgpu::BindGroupLayout,
    source: String,
) -> [wgpu::ComputePipeline; 2] {
    let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        label: None,
        bind_group_layouts: &[Some(bindings)],
        immediate_size: 0,
    });
    let descriptor = wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(source.into()),
    };
    // By default wgpu adds a 64-bit counter to every loop, which keeps drivers from unrolling it.
    let checks = wgpu::ShaderRuntimeChecks {
        force_loop_bounding: false,
        ..wgpu::ShaderRuntimeChecks::checked()
    };
    // SAFETY: without that counter, every loop must end. Each either halves a range, or steps by at
    // least one toward a bound from the host's table, far below 2^32. Bounds checks stay on.
    let module = unsafe { device.create_shader_module_trusted(descriptor, checks) };
    [0.0, 1.0].map(|paged| {
        device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: Some(&layout),
            module: &module,
            entry_point: Some("main"),
            // The tiled shader fills its slabs before it reads them.
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[("PAGED", paged)],
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        })
    })
}
