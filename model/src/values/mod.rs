//! What operators are made of and compute on: values, trained numbers, windows and index tables.

mod results;
pub mod tables;
mod trained;
pub(crate) mod unused;
mod windows;

pub use results::Values;
pub(crate) use trained::peak;
pub use trained::{Broadcast, Trained};
pub use windows::Windows;

/// The position of a node in its graph, standing for the node's result.
pub type Value = usize;
