//! Opening a window of bits, and the ReLU, truncation and maximum that follow from it.

use packshare_plan::Window;

use super::carry::carry;
use crate::blocks::{compose, pdn, random_bits, tournament, xor};
use crate::circuit::{Draw, KingTask};
use crate::{Circuit, Public, Shares};

/// A public `y` and shared bits `r`, with `(y + r) mod 2^width = z / 2^shift + offset`.
struct Opening {
    y: Public,
    bits: Vec<Shares>,
    r: Shares,
}

/// The random bits hide the window, and one honest dealer's dither hides all the other bits and the
/// rest of the polynomial. The dither's low bits are also what rounds.
fn open_window(c: &mut Circuit, z: &Shares, window: Window, offset: i64) -> Opening {
    assert!(window.shift >= 1 && window.width >= 2 && window.shift + window.width <= 60);
    c.checkpoint();
    let bits = random_bits(c, window.width as usize, z.len);
    let r = compose(c, &bits);
    let outside_window = !(((1 << window.width) - 1) << window.shift);
    let dithers = c.draw(Draw::numbers(c.scheme(), outside_window), z.len).numbers;
    let dither: Shares = dithers.into_iter().sum();
    // t + 1 dithers average (t + 1)/2 units, and rounding down takes off only one half.
    let bias = (c.scheme().threshold() as i64) << (window.shift - 1);
    let mask = (dither - &r * (1 << window.shift)).plus((offset << window.shift) - bias);
    let mask = c.keep(&mask);
    Opening { y: Public { slots: c.trip(KingTask::Open(window), &[z + mask]) }, bits, r }
}

/// `z / 2^shift`, with no comparison.
///
/// The rounding is unbiased and off by at most `(t + 2) / 2`. A wider result is silently wrong.
pub fn truncate(c: &mut Circuit, z: &Shares, window: Window) -> Shares {
    let (width, half) = (window.width, 1 << (window.width - 1));
    let Opening { y, bits, r } = open_window(c, z, Window { width: width + 1, ..window }, half);
    // The spare top bit of the sum is 0, so the sum wraps if either top bit is set.
    let ([y_top], r_top) = (c.has_bits(&y, [1 << width]), &bits[width as usize]);
    let wraps = &y_top + r_top - c.product(&y_top, r_top);
    (c.encode(&y) + r - wraps * (2 << width)).plus(-half)
}

/// The sign of `x = z / 2^shift` under sharing, and what follows from it.
#[derive(Debug, Clone)]
pub struct Comparison {
    z: Shares,
    window: Window,
    /// The sum of `y` and `r` below their top bits, and whether it carries into those.
    low: Shares,
    carry: Shares,
    /// Whether the top bits differ. `x ≥ 0` if either this or the carry holds, but not both.
    tops: Shares,
}

/// Compares `z / 2^shift`, rounded as by [`truncate`], with zero. `z` may have any degree.
pub fn compare(c: &mut Circuit, z: &Shares, window: Window) -> Comparison {
    let top = window.width as usize - 1;
    let Opening { y, bits, r } = open_window(c, z, window, 1 << top);
    let [y_top] = c.has_bits(&y, [1 << top]);
    let low = c.encode(&y) + r - (&y_top + &bits[top]) * (1 << top);
    Comparison {
        z: z.clone(),
        window,
        low: c.keep(&low),
        carry: carry(c, &y, &bits[..top]),
        tops: xor(c, &y_top, &bits[top]),
    }
}

impl Comparison {
    /// `max(x, 0)`.
    pub fn relu(&self, c: &mut Circuit) -> Shares {
        let half = 1 << (self.window.width - 1);
        let without_carry = pdn(c, &self.tops, &self.low);
        let change = (&self.low - &without_carry * 2 + &self.tops * half).plus(-half);
        without_carry + c.product(&self.carry, &change)
    }

    /// `x`, wrapped into the window.
    pub fn truncated(&self, c: &mut Circuit) -> Shares {
        let sign = (&self.tops - c.product(&self.tops, &self.carry) * 2).plus(-1);
        &self.low + sign * (1 << (self.window.width - 1))
    }

    /// `z − 2^shift · x`: rounding noise if `z` fitted the window, and far from zero otherwise.
    pub fn residue(&self, c: &mut Circuit) -> Shares {
        let residue = &self.z - self.truncated(c) * (1 << self.window.shift);
        c.keep(&residue)
    }
}

/// The slot-wise largest of `inputs`, at their own scale. `observe` sees each comparison.
///
/// The window is that of the differences. Each level adds its rounding.
pub fn max_pool(
    c: &mut Circuit,
    inputs: &[Shares],
    window: Window,
    mut observe: impl FnMut(&mut Circuit, &Comparison),
) -> Shares {
    tournament(c, inputs.to_vec(), |c, a, b| {
        let comparison = compare(c, &(a - b), window);
        observe(c, &comparison);
        b + comparison.relu(c) * (1 << window.shift)
    })
}
