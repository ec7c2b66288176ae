//! A random number that is shared in both fields, and opening a value under it.

use std::ops::Range;

use packshare_kernels::field;
use packshare_plan::Window;

use super::adder::{self, Sum};
use super::difference::Difference;
use crate::circuit::{Draw, KingTask};
use crate::{Bits, Circuit, Shares};

/// The sum of `t + 1` dealers' numbers.
pub(super) struct Mask {
    /// Mod p. An honest dealer's polynomial has the top degree, and so hides all of an operand's
    /// polynomial but its slots.
    pub number: Shares,
    /// The first place of `sum`. The places below are left out of each number before the sum.
    pub first: u32,
    pub sum: Sum,
}

/// `places` as a window, unless there are none.
pub(super) fn window_of(places: &Range<u32>) -> Option<Window> {
    (!places.is_empty()).then(|| Window { shift: places.start, width: places.end - places.start })
}

/// The bits that a count from 0 to `t + 1` takes.
pub(super) fn wrap_bits(c: &Circuit) -> u32 {
    (c.scheme().threshold() + 1).ilog2() + 1
}

impl Mask {
    /// A mask of numbers that are uniform mod p, with its bits in `places`. Those below
    /// `resolved` are added up.
    ///
    /// A value plus this mask passes p up to `t + 1` times. Since p is −1 mod 2^61, subtracting the
    /// mask's bits gives the value plus that count.
    pub(super) fn uniform(
        c: &mut Circuit,
        packs: usize,
        places: Range<u32>,
        resolved: u32,
    ) -> Self {
        c.checkpoint();
        let draw = Draw { places: window_of(&places), ..Draw::numbers(c.scheme(), field::P) };
        let drawn = c.draw(draw, packs);
        let number = c.keep(&drawn.numbers.into_iter().sum());
        Self {
            number,
            first: places.start,
            sum: adder::sum(c, drawn.bits, places.len(), (resolved - places.start) as usize),
        }
    }

    /// Opens `value` plus the mask to a king, and gives the bits of `value` below place `end`.
    ///
    /// A mask serves one value. It may be used again only for that value plus a public number,
    /// since the king then sees nothing new.
    pub(super) fn open(&self, c: &mut Circuit, value: &Shares, end: u32) -> Difference {
        let task = KingTask::Decompose { places: window_of(&(self.first..end)), quotient: None };
        let y = c.trip(task, &[value + &self.number]);
        self.subtract_from(y.into_iter().map(|bit| c.shares(bit, c.scheme().degree())).collect())
    }

    pub(super) fn subtract_from(&self, y: Vec<Bits>) -> Difference {
        Difference { first: self.first, r: self.sum.clone(), y }
    }
}
