//! The wgpu backend of packshare.
