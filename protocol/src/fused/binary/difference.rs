//! Subtracting a mask from an opened number, bit by bit.

use std::ops::Range;

use super::adder::Sum;
use crate::blocks::degree_trans;
use crate::{Bits, Circuit};

/// `y − r`, where both are known on binary shares at degree `d` from place `first` up. Nothing is
/// borrowed from that place by those below.
pub(super) struct Difference {
    pub first: u32,
    pub y: Vec<Bits>,
    /// It may go higher than `y`. Spans take only places that are added up.
    pub r: Sum,
}

/// What a run of places does to a borrow. Both parts may have degree `2d`.
#[derive(Clone)]
pub(super) struct Span {
    /// Whether `y` and `r` agree in every place, so that a borrow passes through. The lowest span
    /// is never entered by a borrow, so it has none.
    passes: Option<Bits>,
    /// The borrow that leaves the span, unless it only passes one on.
    pub borrow: Bits,
}

impl Span {
    /// The lowest places, given what they borrow.
    pub(super) fn lowest(borrow: Bits) -> Self {
        Self { passes: None, borrow }
    }

    /// This span and the one just above it. Only what gets multiplied is reduced.
    pub(super) fn then(self, c: &mut Circuit, high: Self) -> Self {
        let high_passes = degree_trans(c, &high.passes.expect("only the lowest span has none"));
        let mut through_high = |low: Bits| {
            let low = degree_trans(c, &low);
            c.product(&high_passes, &low)
        };
        Self {
            borrow: through_high(self.borrow + &high.borrow) + high.borrow,
            passes: self.passes.map(through_high),
        }
    }
}

impl Difference {
    /// The place after the last that is known.
    fn end(&self) -> u32 {
        self.first + self.y.len() as u32
    }

    /// Whether `y` and `r` differ at `place`. The difference's bit is this plus the borrow into it.
    pub(super) fn differ(&self, place: u32) -> Bits {
        let index = (place - self.first) as usize;
        &self.y[index] + &self.r.bits[index] + &self.r.carries[index]
    }

    /// The difference's bit at `place`, at degree up to `2d`.
    pub(super) fn bit(&self, c: &mut Circuit, place: u32) -> Bits {
        self.differ(place) + self.span(c, self.first..place).borrow
    }

    /// The span of one or more `places`, in about `log2(places.len()) − 1` rounds.
    pub(super) fn span(&self, c: &mut Circuit, places: Range<u32>) -> Span {
        let mut leaves = Vec::new();
        let mut start = places.start;
        if start == self.first {
            leaves.push(Span::lowest(self.own_borrow(c, start)));
            start += 1;
        }
        // A single place has degree d, so two of them join without a round.
        for place in (start..places.end).step_by(2) {
            let (low, high) = (self.single(place), place + 1);
            leaves.push(if high < places.end { low.then(c, self.single(high)) } else { low });
        }
        join_in_a_tree(c, leaves)
    }

    /// The span of one place above the first. Where the bits differ, `y` borrows if it has the 0.
    pub(super) fn single(&self, place: u32) -> Span {
        let y = &self.y[(place - self.first) as usize];
        Span { passes: Some(self.differ(place).plus(1)), borrow: y.clone().plus(1) }
    }

    /// What `place` borrows if nothing is borrowed from it, or if the difference has a 0 there.
    ///
    /// With one bit of `r`, that is whether `r` has a 1 and `y` a 0. Two bits that are both 1 always
    /// borrow.
    fn own_borrow(&self, c: &mut Circuit, place: u32) -> Bits {
        let index = (place - self.first) as usize;
        let (y, bit, carry) = (&self.y[index], &self.r.bits[index], &self.r.carries[index]);
        c.product(&(bit + carry), &(carry + y)) + bit
    }

    /// Vectors that are all 0 exactly if the difference's bits are, from `start` up. `borrow` is
    /// the one into `start`. They need no round, and have degree up to `2d`.
    ///
    /// A bit is 0 if the borrow into it equals `differ`. Where that holds, the borrow out of it is
    /// `own_borrow`. So the first vector that is not 0 marks the first bit that is not.
    pub(super) fn nonzero_given_borrow(
        &self,
        c: &mut Circuit,
        start: u32,
        borrow: Bits,
    ) -> Vec<Bits> {
        let above = |place| self.differ(place) + self.own_borrow(c, place - 1);
        [self.differ(start) + borrow]
            .into_iter()
            .chain((start + 1..self.end()).map(above))
            .collect()
    }

    /// [`nonzero_given_borrow`](Self::nonzero_given_borrow), for a caller that knows no borrow yet.
    pub(super) fn nonzero_from(&self, c: &mut Circuit, start: u32) -> Vec<Bits> {
        let borrow = self.span(c, self.first..start).borrow;
        self.nonzero_given_borrow(c, start, borrow)
    }
}

fn join_in_a_tree(c: &mut Circuit, mut spans: Vec<Span>) -> Span {
    if spans.len() == 1 {
        return spans.swap_remove(0);
    }
    // The lower half is the larger, since the spans down its edge have no `passes` to reduce.
    let upper = spans.split_off(spans.len().div_ceil(2));
    let (low, high) = (join_in_a_tree(c, spans), join_in_a_tree(c, upper));
    low.then(c, high)
}
