//! The field mod 2^61−1, and the [`Backend`] trait through which all share-local work goes.
//!
//! [`Scalar`] is the reference implementation that every other backend must match bit for bit.

mod backend;
mod binary;
pub mod conformance;
mod convolution;
mod error;
pub mod field;
pub mod index_map;
mod operands;
mod scalar;
pub mod shapes;
pub mod testing;
mod usage;
pub mod workload;
pub mod workspace;

pub use backend::Backend;
pub use binary::{BinaryField, BitMatrix};
pub use convolution::Convolution;
pub use error::BackendError;
pub use index_map::IndexMap;
pub use operands::{Matrix, Prepared, Run, Term, Write};
pub use scalar::Scalar;
pub use usage::DeviceUsage;
