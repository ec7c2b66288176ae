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

    /// The kinds of arithmetic that it can run, the preferred one first.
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
         Ubuntu, libvulkan1 and mesa-vulkan-drivers), or use --backend auto"
            .to_owned()
    } else {
        let choices: Vec<_> = (adapters.iter().enumerate())
            .map(|(number, adapter)| format!("gpu:{number} ({adapter})"))
            .collect();
        format!("there is no GPU adapter {index}: choose {}", choices.join(" or "))
    }))
}
