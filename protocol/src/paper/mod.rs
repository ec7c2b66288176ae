//! The protocols of Zhang, Chen, Zhang, Chen and Fan (arXiv 2601.13041), with their slips corrected.
//!
//! Those that the fused suite uses too are in [`blocks`](crate::blocks). A truncation here is wrong
//! by about `2^(61 − shift)` with probability `|z| / p`, and nothing detects that or an overflow.

mod compare;
mod linear;

pub use compare::{bitwise_lt, drelu, maxpool, pre_mult, pre_or, relu};
pub(crate) use linear::sum_slots;
pub use linear::{
    SlotSumMask, p_mat_mult, sh_convert, trunc_triple, truncate, vec_mat_mult, vec_mat_mult_fixed,
    vm_rand_tuple,
};
