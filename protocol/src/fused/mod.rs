//! The default suite: one opening serves truncation and comparison, on a narrow window of bits.
//!
//! Results are left at a high degree, so that the next step's round can reduce them. They are right
//! only for values that fit the window; [`OverflowCheck`] finds out whether all did.

mod carry;
pub(crate) mod overflow;
mod window;

pub use overflow::OverflowCheck;
pub use window::{Comparison, compare, max_pool, truncate};
