//! The prime gadget, which keeps each bit of a mask in an element mod p.

mod carry;
pub(crate) mod residues;
pub(super) mod window;
