//! Arithmetic over GF(2^m) on bit-sliced rows.
//!
//! A *group* is m consecutive words that hold 64 elements: word b holds bit b, the coefficient of
//! x^b, of each. A *row* is whole groups end to end. A *plane* is a row of plain bits, one word a
//! group. Every word is valid, so nothing here has a canonical form.

mod field;
mod matrix;
pub(crate) mod portable;

pub use field::BinaryField;
pub use matrix::BitMatrix;
