//! The default suite: one opening serves truncation and comparison, on a narrow window of bits.
//!
//! It has two gadgets. [`binary`] keeps the bits on binary shares, and is the usual one. The
//! functions at this level are the prime gadget, which keeps each bit in an element mod p.
//!
//! Results are left at a high degree, so that the next step's round can reduce them. They are right
//! only for values that fit the window; [`OverflowCheck`] finds out whether all did.

pub mod binary;
pub(crate) mod overflow;
pub(crate) mod prime;

pub use overflow::OverflowCheck;
pub use prime::window::{Comparison, compare, max_pool, truncate};
