//! What is held in the clear: the owner's model and its precision, and the client's input and output.
//!
//! `packshare` re-exports the types that users need, so their methods are stable. What only
//! packshare's own crates may do with them is in [`parts`].

pub mod classes;
mod input;
mod model;
mod model_file;
mod output;
pub mod parts;
mod precision;
mod signature;

pub use input::{Input, InputReader};
pub use model::{Model, ModelOptions};
pub use model_file::{ImportOutcome, ModelFile};
pub use output::{Output, OutputArray};
pub use packshare_plan::Suite as Protocol;
pub use precision::Precision;
pub use signature::Signature;
