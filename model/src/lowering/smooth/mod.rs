//! The protocols for smooth functions, as steps of a plan.
//!
//! Each takes its operand through one checked truncation. From there on the size of every number is
//! known, so the steps pick their own scales and round without a check. Comparisons find the piece
//! that a value lies in, and the pieces' polynomials are public coefficients of the plan.

mod fixed;
mod octaves;
mod operand;
mod pieces;
mod polynomial;

pub(crate) use fixed::Fixed;
pub(crate) use pieces::{Line, Pieces};
