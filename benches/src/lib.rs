//! Benchmarks of packshare.
