//! Finding and choosing adapters.

use std::fmt;

use packshare_kernels::BackendError;
use packshare_shaders::Arithmetic;
use wgpu::DeviceType;

/// One GPU as one graphics API sees it, or a program that stands in for a GPU.
#[derive(Debug, Clone)]
pub struct Adapter {
    pub(crate) handle: wgpu::Adapter,
    info: wgpu::AdapterInfo,
}

impl Adapter {
    /// Adapter `index` of [`adapters`].
    pub fn numbered(index: usize) -> Result<Self, BackendError> {
        pick(adapters(), index)
    }

    /// The name that its driver gives it.
    pub fn name(&self) -> &str {
        &self.info.name
    }

    /// `vulkan`, `metal` or `dx12`.
    pub fn api(&self) -> &'static str {
        self.info.backend.to_str()
    }

    /// Whether it runs on the CPU, so that its speed says nothing about any GPU.
    pub fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu
    }

    /// Whether it uses the host's memory, as all but discrete GPUs do.
    pub fn shares_host_memory(&self) -> bool {
        self.info.device_type != DeviceType::DiscreteGpu
    }

    /// A text that changes with the card, the API or the driver's version.
    pub fn identity(&self) -> String {
        let wgpu::AdapterInfo { vendor, device, driver, driver_info, .. } = &self.info;
        format!("{self}, {vendor:x}:{device:x}, {driver} {driver_info}")
    }

    /// The size of its largest heap of device memory. Only Vulkan is asked.
    pub(crate) fn memory_bytes(&self) -> Option<u64> {
        #[cfg(any(windows, target_os = "linux"))]
        // SAFETY: the adapter is only queried, and nothing of it is destroyed or kept.
        if let Some(vulkan) = unsafe { self.handle.as_hal::<wgpu::hal::api::Vulkan>() } {
            const DEVICE_LOCAL: u32 = 1;
            let (instance, device) =
                (vulkan.shared_instance().raw_instance(), vulkan.raw_physical_device());
            // SAFETY: the physical device belongs to this instance, which `vulkan` keeps alive.
            let properties = unsafe { instance.get_physical_device_memory_properties(device) };
            let heaps = properties.memory_heaps_as_slice().iter();
            let local = heaps.filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0);
            return local.map(|heap| heap.size).max();
        }
        None
    }

    /// The kinds of arithmetic that it can run.
    pub fn arithmetics(&self) -> &'static [Arithmetic] {
        if self.handle.features().contains(wgpu::Features::SHADER_INT64) {
            &[Arithmetic::Int64, Arithmetic::Portable]
        } else {
            &[Arithmetic::Portable]
        }
    }
}

impl fmt::Display for Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.info.device_type {
            DeviceType::DiscreteGpu => "discrete GPU",
            DeviceType::IntegratedGpu => "integrated GPU",
            DeviceType::VirtualGpu => "virtual GPU",
            DeviceType::Other => "GPU",
            DeviceType::Cpu => "software adapter",
        };
        write!(f, "{}, {kind} on {}", self.name(), self.api())
    }
}

/// Every adapter of this machine: discrete GPUs first, and software adapters last.
pub fn adapters() -> Vec<Adapter> {
    let backends = wgpu::Backends::VULKAN | wgpu::Backends::METAL | wgpu::Backends::DX12;
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        // A debug build would otherwise load the driver's validation layers.
        flags: wgpu::InstanceFlags::empty(),
        // Without DXC, wgpu would use FXC, which our shaders have never been checked against. So
        // DX12 then offers no adapter, and the same card is still reached through Vulkan.
        backend_options: wgpu::BackendOptions {
            dx12: wgpu::Dx12BackendOptions {
                shader_compiler: wgpu::Dx12Compiler::default_dynamic_dxc(),
                ..Default::default()
            },
            ..Default::default()
        },
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    let mut adapters: Vec<_> = pollster::block_on(instance.enumerate_adapters(backends))
        .into_iter()
        .map(|handle| Adapter { info: handle.get_info(), handle })
        .collect();
    adapters.sort_by_key(|adapter| match adapter.info.device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu => 1,
        DeviceType::VirtualGpu | DeviceType::Other => 2,
        DeviceType::Cpu => 3,
    });
    adapters
}

/// The first adapter that is not software. On Linux without a GPU this loads no driver.
pub fn hardware_adapter() -> Option<Adapter> {
    if cfg!(target_os = "linux") && !has_gpu_device_file() {
        return None;
    }
    adapters().into_iter().find(|adapter| !adapter.is_software())
}

/// Loading the Vulkan drivers takes tens of milliseconds, and none finds hardware without one of these.
fn has_gpu_device_file() -> bool {
    let mut dri = std::fs::read_dir("/dev/dri").into_iter().flatten().flatten();
    let vendors = ["/dev/nvidiactl", "/dev/nvmap", "/dev/dxg", "/dev/kgsl-3d0", "/dev/mali0"];
    dri.any(|file| file.file_name().as_encoded_bytes().starts_with(b"renderD"))
        || vendors.iter().any(|file| std::path::Path::new(file).exists())
}

pub(crate) fn pick(mut adapters: Vec<Adapter>, index: usize) -> Result<Adapter, BackendError> {
    if index < adapters.len() {
        return Ok(adapters.swap_remove(index));
    }
    Err(BackendError::Unavailable(if adapters.is_empty() {
        "no GPU adapter was found: install your card's Vulkan, Metal or DX12 driver (on Debian and \
         Ubuntu, libvulkan1 and mesa-vulkan-drivers; DX12 also needs dxcompiler.dll), or use --backend auto"
            .to_owned()
    } else {
        let choices: Vec<_> = (adapters.iter().enumerate())
            .map(|(number, adapter)| format!("gpu:{number} ({adapter})"))
            .collect();
        format!("there is no GPU adapter {index}: choose {}", choices.join(" or "))
    }))
}
