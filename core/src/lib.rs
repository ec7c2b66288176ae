//! What local runs and clusters share: the error type, models, inputs, outputs and file writing.
//!
//! The `packshare` crate re-exports the types that users need. Members marked `#[doc(hidden)]` are
//! for packshare's own crates, and may change in any release.

pub mod data;
mod error;
pub mod files;
mod model;
mod precision;
pub mod units;

pub use data::{Input, Output};
pub use error::{Error, ErrorKind, Result};
pub use model::Model;
pub use packshare_plan::Suite as Protocol;
pub use precision::Precision;
