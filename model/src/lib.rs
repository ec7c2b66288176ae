//! A model as a graph of operators, its float reference, and the planner that makes a public plan of it.

pub mod graph;
pub mod networks;
pub mod operators;
pub mod planner;
