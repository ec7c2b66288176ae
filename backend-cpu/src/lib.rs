//! Vector kernels for the field mod 2^61−1 and for binary fields, chosen at run time.
//!
//! ```
//! use packshare_backend_cpu::{CpuBackend, InstructionSet};
//! use packshare_kernels::{Backend, Term, Write};
//!
//! if let Some(set) = InstructionSet::best() {
//!     let backend = CpuBackend::new(set, 1)?;
//!     let mut products = [0; 2];
//!     backend.combine(&[Term::Product(1, &[2, 3], &[5, 7])], &mut products, Write::Replace)?;
//!     assert_eq!(products, [10, 21]);
//! }
//! # Ok::<(), packshare_kernels::BackendError>(())
//! ```
//!
//! Each kernel is written once. `lanes` holds all that differs between instruction sets, `rows` the
//! kernels that run along rows of shares, `products` the matrix products and convolutions, and
//! `binary` the kernels for bit-sliced shares.

// Elsewhere no instruction set is available, and the kernels are never instantiated.
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(unused))]

mod backend;
mod binary;
mod instruction_set;
mod lanes;
mod products;
mod rows;
mod span;
mod strips;
mod tile;
mod workers;

pub use backend::CpuBackend;
pub use instruction_set::InstructionSet;
