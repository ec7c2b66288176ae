//! Truncation, ReLU, the maximum and the sign.
//!
//! Each adds half the window's range to its operand. The operand then fits the window exactly if
//! all the bits above the window are 0, and it is non-negative if the window's top bit is 1.

use packshare_kernels::field;
use packshare_plan::{Rounding, Window, guard_bits};

use super::convert::ConvertedBit;
use super::difference::{Difference, Span};
use super::mask::{Mask, wrap_bits};
use super::quotient::{Quotient, WantedBits};
use crate::blocks::degree_trans;
use crate::{Bits, Circuit, Shares};

/// How to compare.
#[derive(Debug, Clone, Copy)]
pub struct Spec {
    /// The bits that are looked at.
    pub window: Window,
    /// How the bits below them are dropped.
    pub rounding: Rounding,
    /// Whether to find out if the operand fitted the window.
    pub checked: bool,
}

/// A result, and the evidence on whether it is right.
#[derive(Debug, Clone)]
pub struct Checked {
    /// At up to the top degree.
    pub value: Shares,
    /// In each slot, these are all 0 exactly if the operand fitted its window. They are for
    /// [`OverflowCheck::add_faults`](crate::fused::OverflowCheck::add_faults), and there are none
    /// unless [`Spec::checked`].
    pub faults: Vec<Bits>,
}

/// `z / 2^shift`, rounded. Unchecked and with random rounding, it needs no binary shares at all.
pub fn truncate(c: &mut Circuit, z: &Shares, spec: Spec) -> Checked {
    truncate_and_compare(c, z, spec, &[]).0
}

/// [`truncate`], and for each of `thresholds` whether the result is at least that, at degree `d`.
///
/// One mask serves them all, so a threshold costs only a tree of borrows and one converted bit.
pub fn truncate_and_compare(
    c: &mut Circuit,
    z: &Shares,
    spec: Spec,
    thresholds: &[i64],
) -> (Checked, Vec<Shares>) {
    let wanted = if thresholds.is_empty() { WantedBits::None } else { WantedBits::Distance };
    let quotient = Quotient::new(c, z, spec, wanted);
    let answer = |&threshold: &i64| {
        let bit = quotient.at_least(c, threshold, spec.window.width);
        let bit = ConvertedBit::open(c, &bit, z.len).value(c);
        degree_trans(c, &bit)
    };
    let answers = thresholds.iter().map(answer).collect();
    let mut faults = Vec::new();
    if spec.checked {
        let end = quotient.start + spec.window.width;
        let borrow = quotient.borrow_into(c, end);
        faults = quotient.difference.nonzero_given_borrow(c, end, borrow);
    }
    (Checked { value: quotient.value, faults }, answers)
}

/// `max(x, 0)`, where `x` is `z / 2^shift`, rounded.
pub fn relu(c: &mut Circuit, z: &Shares, spec: Spec) -> Checked {
    let quotient = Quotient::new(c, z, spec, WantedBits::Window);
    let top = quotient.start + spec.window.width - 1;
    let borrow = quotient.borrow_into(c, top);
    let sign = Sign::new(c, &quotient.difference, top, borrow, z.len, spec.checked);
    Checked { value: sign.non_negative.times(c, &quotient.value), faults: sign.faults }
}

/// `a` if the rounded `a − b` is not negative, and otherwise `b`. Exact rounding compares all bits.
pub fn larger(c: &mut Circuit, a: &Shares, b: &Shares, spec: Spec) -> Checked {
    let difference = c.keep(&(a - b));
    let sign = Sign::of(c, &difference, spec);
    Checked { value: sign.non_negative.times(c, &difference) + b, faults: sign.faults }
}

/// 1 if `z ≥ 0`, and otherwise 0. It compares all bits, whatever `spec.rounding` says.
pub fn non_negative(c: &mut Circuit, z: &Shares, spec: Spec) -> Checked {
    let sign = Sign::of(c, z, Spec { rounding: Rounding::Exact, ..spec });
    Checked { value: sign.non_negative.value(c), faults: sign.faults }
}

struct Sign {
    non_negative: ConvertedBit,
    faults: Vec<Bits>,
}

impl Sign {
    /// The sign alone needs no quotient mod p, so its mask can be uniform without any random bits.
    fn of(c: &mut Circuit, z: &Shares, Spec { window, rounding, checked }: Spec) -> Self {
        let threshold = c.scheme().threshold();
        let (scaled, first, extra) = if rounding == Rounding::Exact {
            // Extra low bits take up the count of how often the masked value passes p.
            (z * (1 << wrap_bits(c)), 0, wrap_bits(c))
        } else {
            // The dealers' low bits round, and so do the wraps. Together they average t/2 units
            // more than rounding down takes off.
            (z.clone().plus(-((threshold as i64) << (window.shift - 1))), window.shift, 0)
        };
        let top = extra + window.shift + window.width - 1;
        // The check sees as many of the value's bits as a quotient's does.
        let visible = (field::BITS - guard_bits(threshold) + extra).min(field::BITS);
        let end = if checked { visible } else { top + 1 };
        let difference =
            Mask::uniform(c, z.len, first..end, top + 1).open(c, &scaled.plus(1 << top), end);
        let borrow = difference.span(c, first..top).borrow;
        Self::new(c, &difference, top, borrow, z.len, checked)
    }

    /// `top` is the window's top place, and `borrow` the one into it.
    fn new(
        c: &mut Circuit,
        difference: &Difference,
        top: u32,
        borrow: Bits,
        packs: usize,
        checked: bool,
    ) -> Self {
        let non_negative = ConvertedBit::open(c, &(difference.differ(top) + borrow), packs);
        let mut faults = Vec::new();
        if checked {
            // The conversion gives the same borrow at degree d, so the next one needs no round.
            let borrow = Span::lowest(difference.differ(top) + non_negative.binary(c));
            let borrow = borrow.then(c, difference.single(top)).borrow;
            faults = difference.nonzero_given_borrow(c, top + 1, borrow);
        }
        Self { non_negative, faults }
    }
}
