//! ONNX and tensor files in; a checked graph, its float reference, and a public plan out.

pub mod graph;
pub mod input;
pub mod networks;
pub mod onnx;
pub mod operators;
pub mod planner;
mod tensor;

pub use tensor::Tensor;
