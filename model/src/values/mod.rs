//! What operators are made of and compute on: values, trained numbers and windows.

mod filters;
mod hash;
mod results;
mod trained;
pub(crate) mod unused;
mod windows;

pub use filters::Filters;
pub use hash::hash;
pub use results::Values;
pub(crate) use trained::peak;
pub use trained::{Broadcast, Trained};
pub use windows::{Windows, members};

/// The position of a node in its graph, standing for the node's result.
pub type Value = usize;
