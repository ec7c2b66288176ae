//! How the fused suite looks at a value: which bits, on which shares, and with which rounding.

use packshare_kernels::field;
use serde::Serialize;

/// The highest bit position at which any window may end. Above it, the overflow check needs room.
pub const MAX_WINDOW_END: u32 = 53;

/// The bits of a value that the fused suite looks at: `z / 2^shift`, as a signed `width`-bit number.
///
/// The fused suite needs `shift ≥ 1`, and `shift + width` at most [`Gadget::max_window_end`].
/// The paper's suite ignores `width`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Window {
    /// The fractional bits dropped.
    pub shift: u32,
    /// The bits kept, sign included.
    pub width: u32,
}

impl Window {
    /// The least width of a fused window.
    ///
    /// The prime gadget's overflow check adds up rounding errors of at most `(t + 2) / 2` units,
    /// each times a coefficient of at most 127. The sum of 64 of them must stay within a quarter
    /// of the window's range, which is `2^(width − 2)`.
    pub fn narrowest(threshold: usize) -> u32 {
        let sum = threshold.saturating_add(2).saturating_mul(127 * 64);
        sum.ilog2() + 2
    }
}

/// How the fused suite drops a value's fractional bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Rounding {
    /// Up or down at random, without bias, and by at most `(threshold + 2) / 2` units.
    #[default]
    Random,
    /// To the nearest unit, and up at a tie. Every run gives the same result, with any parties.
    Exact,
}

/// The protocol by which the fused suite compares and truncates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Gadget {
    /// Holds each bit in an element mod p. It takes the largest values, and rounds only at random.
    Prime,
    /// Holds bits on shares over a small binary field, which sends far less unless the threshold
    /// is very high.
    Binary,
}

/// The top bits of an element that the binary gadget keeps free, so that the masks of
/// `threshold + 1` dealers can add up without passing p unnoticed.
pub fn guard_bits(threshold: usize) -> u32 {
    threshold.saturating_add(1).next_power_of_two().ilog2() + 1
}

impl Gadget {
    /// What reports call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Prime => "prime",
            Self::Binary => "binary",
        }
    }

    /// How many of a value's low bits the overflow check sees. A value that differs from one
    /// inside its window by a multiple of `2^visible_bits` passes for that one.
    pub fn visible_bits(self, threshold: usize, rounding: Rounding) -> u32 {
        match (self, rounding) {
            (Self::Prime, _) => field::BITS,
            (Self::Binary, Rounding::Random) => field::BITS - guard_bits(threshold),
            // Exact rounding opens twice the value.
            (Self::Binary, Rounding::Exact) => field::BITS - guard_bits(threshold) - 1,
        }
    }

    /// The most that a window's `shift + width` may be.
    pub fn max_window_end(self, threshold: usize, rounding: Rounding) -> u32 {
        (self.visible_bits(threshold, rounding) - 1).min(MAX_WINDOW_END)
    }

    /// The magnitude below which a value either fits `window` or raises the overflow alarm. For a
    /// maximum, the value is the difference of two operands.
    pub fn operand_limit(self, window: Window, threshold: usize, rounding: Rounding) -> f64 {
        // The nearest value that passes for one inside the window is 2^visible_bits less half the
        // window's range. The other half is room for the rounding.
        let visible = self.visible_bits(threshold, rounding);
        ((1u64 << visible) - (1 << (window.shift + window.width))) as f64
    }
}
