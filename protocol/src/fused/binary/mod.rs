//! The binary gadget: numbers stay mod p, and their bits are on binary shares.
//!
//! Offline, `t + 1` dealers each share a random number mod p, and its bits in the binary field. The
//! parties add up these bits, so that they hold a *mask* in both fields. Online, a king opens a
//! value plus its mask, and shares the bits of that sum. Subtracting the mask's bits then gives the
//! value's. `docs/protocols.md` has the arguments, and an example with small numbers.

mod adder;
mod compare;
mod convert;
mod difference;
mod mask;
mod quotient;
mod range;

pub use compare::{Checked, Spec, larger, non_negative, relu, truncate, truncate_and_compare};
pub(crate) use convert::ConvertedBit;
pub(crate) use range::check_ranges;
