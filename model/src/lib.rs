//! A model as a graph of operators, its float reference, and the planner that makes a public plan of it.
//!
//! Each module uses only those before it: `values`, `lowering`, [`operators`], [`graph`],
//! [`networks`], [`planner`].

pub mod graph;
mod lowering;
pub mod networks;
pub mod operators;
pub mod planner;
mod values;
