//! The speeds of a GPU and of the CPU beside it, and the file that keeps them between runs.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{Read, Write};
use std::path::PathBuf;

use packshare_backend_gpu::{Adapter, Arithmetic, GpuBackend, Speed};
use packshare_error::printable_path;
use packshare_kernels::BackendError;
use packshare_kernels::workspace::HostWorkspace;
use serde::{Deserialize, Serialize};

use crate::backends::auto::best_cpu;

/// The version of the cache file.
const FORMAT: u32 = 1;

/// A real file has under 1,000 bytes.
const MAX_FILE_BYTES: u64 = 1 << 16;

/// How long each kind of work takes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    /// Whether the shaders are faster with 64-bit integers.
    pub int64: bool,
    /// Of one core.
    pub cpu: Speed,
    /// Of the GPU.
    pub gpu: Speed,
}

impl Measurement {
    pub(super) fn take(gpu: &GpuBackend) -> Result<Self, BackendError> {
        let cpu = best_cpu(1)?;
        Ok(Self {
            int64: gpu.arithmetic() == Arithmetic::Int64,
            cpu: Speed::measure(&*cpu, &mut HostWorkspace::new(cpu.clone()))?,
            gpu: Speed::measure(gpu, &mut *gpu.new_workspace())?,
        })
    }

    pub(super) fn arithmetic(&self) -> Arithmetic {
        if self.int64 { Arithmetic::Int64 } else { Arithmetic::Portable }
    }

    fn is_plausible(&self) -> bool {
        let figures = [self.cpu, self.gpu].map(|speed| {
            let Speed {
                exchange,
                operation,
                word,
                row_multiply_add,
                multiply_add,
                thin_multiply_add,
            } = speed;
            [exchange, operation, word, row_multiply_add, multiply_add, thin_multiply_add]
        });
        figures.as_flattened().iter().all(|seconds| (0.0..100.0).contains(seconds))
    }
}

#[derive(Serialize, Deserialize)]
struct CacheFile {
    format: u32,
    machine: String,
    measurement: Measurement,
}

/// A folder with one file for each pair of a GPU and a CPU. It only saves time, so a file that is
/// missing, damaged or cannot be written is no error.
pub struct Cache(pub Option<PathBuf>);

impl Cache {
    /// The folder in which this user keeps caches.
    pub fn of_user() -> Self {
        let folder =
            |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        let home = if cfg!(target_os = "macos") { "Library/Caches" } else { ".cache" };
        let shared = (folder("XDG_CACHE_HOME").or_else(|| folder("LOCALAPPDATA")))
            .or_else(|| Some(folder("HOME")?.join(home)));
        // systemd names a service's own folder.
        Self(folder("CACHE_DIRECTORY").or_else(|| Some(shared?.join("packshare"))))
    }

    pub(super) fn path(&self, adapter: &Adapter) -> Option<PathBuf> {
        let mut hasher = DefaultHasher::new();
        machine(adapter).hash(&mut hasher);
        Some(self.0.as_ref()?.join(format!("gpu-{:016x}.json", hasher.finish())))
    }

    pub(super) fn load(&self, adapter: &Adapter) -> Option<Measurement> {
        let file = std::fs::File::open(self.path(adapter)?).ok()?;
        let record: CacheFile =
            serde_json::from_reader(std::io::BufReader::new(file.take(MAX_FILE_BYTES))).ok()?;
        let applies = record.format == FORMAT && record.machine == machine(adapter);
        Some(record.measurement).filter(|measurement| applies && measurement.is_plausible())
    }

    pub(super) fn store(&self, adapter: &Adapter, measurement: &Measurement) {
        let Some((folder, path)) = self.0.as_ref().zip(self.path(adapter)) else { return };
        let record =
            CacheFile { format: FORMAT, machine: machine(adapter), measurement: *measurement };
        let write = || -> std::io::Result<()> {
            std::fs::create_dir_all(folder)?;
            // Several servers may start at once, so none must see half a file.
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(&serde_json::to_vec_pretty(&record)?)?;
            file.persist(&path)?;
            Ok(())
        };
        if let Err(error) = write() {
            tracing::info!(
                "the GPU will be measured at every start: {}: {error}",
                printable_path(&path)
            );
        }
    }
}

/// All that a measurement depends on. Machines may share a home folder, so it names the CPU too.
fn machine(adapter: &Adapter) -> String {
    let processors = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model =
        processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let cpu = model.map_or(std::env::consts::ARCH, |(_, name)| name.trim());
    let build = if cfg!(debug_assertions) { "debug" } else { "release" };
    format!("{}; {cpu}; packshare {} {build}", adapter.identity(), env!("CARGO_PKG_VERSION"))
}
