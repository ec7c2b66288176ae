//! The kernels for bit-sliced shares over GF(2^m).
//!
//! A vector holds the same plane of consecutive groups, one group in each lane, so that arithmetic
//! on whole groups becomes ANDs and XORs of vectors. No branch or address depends on a share. These
//! calls are too short to be worth a second thread, and none allocates after a thread's first.

mod combine;
mod groups;
mod hash;
mod split_bits;
mod weigh_planes;
mod xor_transform;

pub use combine::combine;
pub use hash::hash_elements;
pub use split_bits::split_bits;
pub use weigh_planes::weigh_planes;
pub use xor_transform::xor_transform;

/// Evaluates `$body` with the constant `$name` equal to `$planes`, which is from 2 to 9.
macro_rules! with_planes {
    ($planes:expr, |$name:ident| $body:expr) => {
        with_planes!($planes, $name, $body, 2 3 4 5 6 7 8 9)
    };
    ($planes:expr, $name:ident, $body:expr, $($count:literal)*) => {
        match $planes {
            $($count => {
                const $name: usize = $count;
                $body
            })*
            _ => unreachable!("a binary field has 2 to 9 bits"),
        }
    };
}
use with_planes;
