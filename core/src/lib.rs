//! What local runs and clusters share: the error type, models, inputs, outputs and file writing.
//!
//! The `packshare` crate re-exports the types that users need. Members marked `#[doc(hidden)]` are
//! for packshare's own crates, and may change in any release.

pub mod classes;
mod error;
pub mod files;
mod input;
mod model;
mod model_file;
mod output;
mod precision;
mod private_file;
mod signature;
pub mod units;

pub use error::{Error, ErrorKind, Result};
pub use input::{Input, InputReader};
pub use model::{Model, ModelOptions};
pub use model_file::{ModelFile, Opening};
pub use output::{Output, OutputArray};
pub use packshare_plan::Suite as Protocol;
pub use precision::Precision;
pub use signature::Signature;
