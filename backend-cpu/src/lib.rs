//! The AVX2, AVX-512 and NEON kernels of packshare.
