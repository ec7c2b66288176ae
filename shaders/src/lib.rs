//! The WGSL shaders of packshare.
