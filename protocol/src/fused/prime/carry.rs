//! The carry out of adding a public number to a shared one.

use crate::blocks::{degree_trans, pdn};
use crate::{Circuit, Public, Shares};

/// What a run of places does to a carry.
struct Span {
    generates: Shares,
    /// The lowest span is never entered by a carry, so it has none.
    propagates: Option<Shares>,
}

/// Whether `y + r` carries out of `r.len()` places, at degree `d`. `r` has its lowest bit first.
pub(super) fn carry(c: &mut Circuit, y: &Public, r: &[Shares]) -> Shares {
    let digits = r.chunks(2).enumerate().map(|(i, bits)| digit(c, y, 2 * i, bits)).collect();
    let all = merge(c, digits);
    degree_trans(c, &all.generates)
}

/// One radix-4 digit. Its bits' product is made offline, so both answers are local.
fn digit(c: &mut Circuit, y: &Public, place: usize, r: &[Shares]) -> Span {
    let (generates, propagates) = if let [r0, r1] = r {
        let r01 = &pdn(c, r0, r1);
        let [y0, y1, y01] = &c.has_bits(y, [1 << place, 2 << place, 3 << place]);
        let mut p = |y, r| c.product(y, r);
        let generates = p(y1, r1) + p(y0, r01) + p(y01, r0) - p(y01, r01) * 2;
        // (y0 ⊕ r0)·(y1 ⊕ r1), multiplied out.
        let crossed = p(y0, r01) + p(y1, r01) + p(y01, r0) + p(y01, r1);
        (generates, y01 + r01 + p(y0, r1) + p(y1, r0) - crossed * 2 + p(y01, r01) * 4)
    } else {
        let [y0] = c.has_bits(y, [1 << place]);
        let both = c.product(&y0, &r[0]);
        (both.clone(), y0 + &r[0] - both * 2)
    };
    Span { generates, propagates: (place > 0).then_some(propagates) }
}

/// Merges spans, lowest first, in a balanced tree. Only what gets multiplied is reduced.
fn merge(c: &mut Circuit, mut spans: Vec<Span>) -> Span {
    if spans.len() == 1 {
        return spans.swap_remove(0);
    }
    let upper = spans.split_off(spans.len().div_ceil(2));
    let (low, high) = (merge(c, spans), merge(c, upper));
    let passes = degree_trans(c, &high.propagates.expect("only the lowest span has none"));
    let mut through_high = |low: &Shares| {
        let low = degree_trans(c, low);
        c.product(&passes, &low)
    };
    Span {
        generates: high.generates + through_high(&low.generates),
        propagates: low.propagates.as_ref().map(through_high),
    }
}
