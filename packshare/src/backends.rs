//! The backends that do the arithmetic, and what a backend of your own needs.
//!
//! [`open`] starts a built-in one. To add your own, implement [`Backend`], pass
//! [`conformance::check`], and use it wherever the result of [`open`] is accepted.
//!
//! ```
//! use packshare::backends::{self, Term, Write};
//!
//! let backend = backends::open("auto".parse()?, 1)?;
//! let mut products = [0; 2];
//! backend.combine(&[Term::Product(1, &[2, 3], &[5, 7])], &mut products, Write::Replace)?;
//! assert_eq!(products, [10, 21]);
//! # Ok::<(), packshare::Error>(())
//! ```

pub use packshare_kernels::{
    Backend, BackendError, BinaryField, BitMatrix, Convolution, DeviceUsage, Matrix, Prepared, Run,
    Scalar, Term, Write, conformance, field, shapes,
};
#[doc(inline)]
pub use packshare_local::backends::{BackendChoice, open};
