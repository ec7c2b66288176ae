//! Benchmarks of packshare.

pub mod kernels;
