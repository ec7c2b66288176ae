//! Dropping a value's fractional bits, with a few random bits in place of a whole window of them.
//!
//! Let `g` be the guard bits and `L = 61 − g`. Each of `t + 1` dealers draws a number `u` of `L`
//! bits, and the parties make a random number `B` of `g` bits. A king opens
//!
//! ```text
//! c = v + Σ u + 2^L · B   (mod p)
//! ```
//!
//! for a `v` from 0 to `2^L − 1`. One honest `u` and `B` fill all 61 bits, so `c` is uniform.
//!
//! Since `t + 1 ≤ 2^(g − 1)`, we have `v + Σ u < 2^60 + 2^L − 1`. The bits of `B` below its top one
//! add at most `2^60 − 2^L`, so without that top bit the sum stays below p. With it, the sum is at
//! least `2^60` before it passes p, and below `2^60` after. So it wrapped exactly if the top bit of
//! `B` is 1 and that of `c` is 0.

use packshare_kernels::field;
use packshare_plan::{Rounding, guard_bits};

use super::adder;
use super::compare::Spec;
use super::convert::{ConvertedBit, cheap_random_bits};
use super::difference::{Difference, Span};
use super::mask::{Mask, window_of};
use crate::blocks::{compose, degree_trans};
use crate::circuit::{Draw, KingTask};
use crate::{Bits, Circuit, Shares};

/// `x = z / 2^shift`, rounded, with the means to find its bits.
pub(super) struct Quotient {
    /// Mod p, at the top degree.
    pub value: Shares,
    /// Its places from `start` up hold `x + 2^(width − 1)`.
    pub difference: Difference,
    pub start: u32,
    /// With exact rounding, what the places below `start` borrow.
    fraction: Option<Span>,
    mask: Mask,
    /// What was opened, without the mask.
    operand: Shares,
}

/// Which of a quotient's bits will be asked for, besides those that the overflow check needs.
#[derive(Clone, Copy)]
pub(super) enum WantedBits {
    None,
    Window,
    /// Those of its distance from a threshold, which has one more.
    Distance,
}

impl Quotient {
    /// The difference covers the `wanted` bits, and with `spec.checked` all the places above them too.
    pub(super) fn new(c: &mut Circuit, z: &Shares, spec: Spec, wanted: WantedBits) -> Self {
        c.checkpoint();
        let (scheme, window, exact) = (c.scheme(), spec.window, spec.rounding == Rounding::Exact);
        let guard = guard_bits(scheme.threshold());
        let low_bits = field::BITS - guard;
        let (scaled, start) = if exact {
            // Passing p adds 1 to the opened number. Doubling keeps that out of the value's bits.
            ((z * 2).plus(1 << window.shift), window.shift + 1)
        } else {
            // The dealers' low bits round. With h = (2^shift − 1)/2, they add (t + 1)·h on average
            // and rounding down takes off h, which leaves t·h. Taking that off as a whole number
            // errs by at most 1/2, and a wrap adds 1 at most a quarter of the time.
            let bias = (scheme.threshold() as i64 * ((1 << window.shift) - 1) + 1) / 2;
            (z.clone().plus(-bias), window.shift)
        };
        let end = start + window.width;
        assert!(end < low_bits, "the window must leave the guard bits free");
        let count_bits = if exact { guard - 1 } else { 0 };
        let places = (if exact { 0 } else { start })..match wanted {
            _ if spec.checked => low_bits,
            WantedBits::Window => end.max(start + count_bits),
            WantedBits::Distance => (end + 1).max(start + count_bits),
            WantedBits::None => start + count_bits,
        };

        let numbers = Draw::numbers(scheme, field::P >> guard);
        let drawn =
            c.draw(Draw { quotient: Some(start), places: window_of(&places), ..numbers }, z.len);
        let mut guards = cheap_random_bits(c, guard as usize * z.len).split(z.len);
        let top_guard = degree_trans(c, &guards[guard as usize - 1]);
        guards[guard as usize - 1] = top_guard.clone();
        let guards = compose(c, &guards);
        let number = drawn.numbers.into_iter().sum::<Shares>() + &guards * (1 << low_bits);
        let resolved = (end.max(start + count_bits) - places.start) as usize;
        let sum =
            window_of(&places).map(|_| adder::sum(c, drawn.bits.clone(), places.len(), resolved));
        let sum = sum.unwrap_or_default();
        let mask = Mask { number: c.keep(&number.plus(1 << (end - 1))), first: places.start, sum };

        // What must come off the opened number's quotient, apart from the terms that depend on it.
        let wrap_unit = 1 << (field::BITS - start);
        let mut excess = drawn.quotients.into_iter().sum::<Shares>()
            + guards * (1 << (low_bits - start))
            - &top_guard * wrap_unit;
        if exact {
            excess =
                excess + carried_count(c, &drawn.bits, &mask, start..start + count_bits, z.len);
        }
        let excess = c.keep(&excess.plus(1 << (window.width - 1)));

        let task = KingTask::Decompose { places: window_of(&places), quotient: Some(start) };
        let answer = c.trip(task, &[&scaled + &mask.number]);
        let Some((y, &[quotient, top_bit])) = answer.split_last_chunk() else {
            unreachable!("the answer ends in the quotient and the top bit");
        };
        let difference =
            mask.subtract_from(y.iter().map(|&y| c.shares(y, scheme.degree())).collect());
        let quotient: Shares = c.shares(quotient.slice(0, z.len), scheme.top_degree());
        let top_bit = c.shares(top_bit.slice(0, z.len), scheme.degree());
        let mut value = quotient - excess - c.product(&top_guard, &top_bit) * wrap_unit;

        let fraction = exact.then(|| difference.span(c, 0..start));
        if let Some(fraction) = &fraction {
            value = value - ConvertedBit::open(c, &fraction.borrow, z.len).value(c);
        }
        Self { value, difference, start, fraction, mask, operand: scaled }
    }

    /// Whether `x ≥ threshold`, for a threshold inside the window of `width` bits.
    ///
    /// The king is shown the first opening again, moved by a public number, so it learns nothing new.
    pub(super) fn at_least(&self, c: &mut Circuit, threshold: i64, width: u32) -> Bits {
        // The places from `start` up then hold `x − threshold + 2^width`.
        let moved = self.operand.clone().plus(((1 << (width - 1)) - threshold) << self.start);
        let top = self.start + width;
        self.mask.open(c, &moved, top + 1).bit(c, top)
    }

    /// The borrow into `place` of the difference, which is above `start`.
    pub(super) fn borrow_into(&self, c: &mut Circuit, place: u32) -> Bits {
        let whole = self.difference.span(c, self.start..place);
        match self.fraction.clone() {
            Some(fraction) => fraction.then(c, whole).borrow,
            None => whole.borrow,
        }
    }
}

/// Mod p, how much the dealers' fractional bits carry into `places` when they are added up.
///
/// That count is at most `t`, so it fits those places. It is the mask's bits there, less the sum of
/// the dealers' own bits there. And `a − b` is the complement of `¬a + b`.
fn carried_count(
    c: &mut Circuit,
    dealt: &[Bits],
    mask: &Mask,
    places: std::ops::Range<u32>,
    packs: usize,
) -> Shares {
    let (groups, first, count) = (mask.sum.bits[0].len, places.start as usize, places.len());
    let complement = c.join(&mask.sum.bits[first..][..count]).plus(1);
    let own = dealt.iter().map(|number| number.slice(first * groups, count * groups));
    let bits = adder::sum(c, own.chain([complement]).collect(), count, count).bits;
    let convert = |bit: Bits| ConvertedBit::open(c, &bit.plus(1), packs).value(c);
    let bits: Vec<Shares> = bits.into_iter().map(convert).collect();
    compose(c, &bits)
}
