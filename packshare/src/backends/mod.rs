//! The backends that do the arithmetic, and what a backend of your own needs.
//!
//! [`open`] starts a built-in one. To add your own, implement [`Backend`], pass
//! [`conformance::check`], and use it wherever the result of [`open`] is accepted.
//!
//! ```
//! use packshare::backends::{self, Term, Write};
//!
//! let backend = backends::open("auto".parse()?, 1)?;
//! let mut products = [0; 2];
//! backend.combine(&[Term::Product(1, &[2, 3], &[5, 7])], &mut products, Write::Replace)?;
//! assert_eq!(products, [10, 21]);
//! # Ok::<(), packshare::Error>(())
//! ```

pub(crate) mod auto;
#[cfg(feature = "gpu")]
pub(crate) mod card;
mod choice;
#[cfg(test)]
mod tests;
pub(crate) mod work;

use std::sync::Arc;

use packshare_backend_cpu::{CpuBackend, InstructionSet};
pub use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run,
    Scalar, Term, Write, conformance, field, shapes,
};

pub use choice::BackendChoice;

/// Starts a backend, which any number of parties may share.
///
/// A vector backend spreads each large call over `threads` threads, or over all cores for 0.
///
/// # Errors
///
/// [`BackendError::Unavailable`] if this machine lacks the backend, or its GPU driver computes wrongly.
pub fn open(choice: BackendChoice, threads: usize) -> Result<Arc<dyn Backend>, BackendError> {
    match choice {
        BackendChoice::Auto => Ok(auto::decide(threads)?.backend),
        BackendChoice::Scalar => Ok(Arc::new(Scalar)),
        BackendChoice::Avx2 => open_cpu(InstructionSet::Avx2, threads),
        BackendChoice::Avx512 => open_cpu(InstructionSet::Avx512, threads),
        BackendChoice::Neon => open_cpu(InstructionSet::Neon, threads),
        #[cfg(not(feature = "gpu"))]
        BackendChoice::Gpu | BackendChoice::GpuAdapter(_) => Err(BackendError::Unavailable(
            "this build has no GPU backend; turn on packshare's `gpu` feature".to_owned(),
        )),
        #[cfg(feature = "gpu")]
        BackendChoice::Gpu | BackendChoice::GpuAdapter(_) => {
            let adapter =
                packshare_backend_gpu::Adapter::numbered(choice.adapter().unwrap_or_default())?;
            Ok(Arc::new(card::open(&adapter, &card::Cache::of_user())?.0))
        }
    }
}

fn open_cpu(set: InstructionSet, threads: usize) -> Result<Arc<dyn Backend>, BackendError> {
    Ok(Arc::new(CpuBackend::new(set, threads)?))
}
