//! The roundings and comparisons of a simulated run.

use packshare_kernels::field;

use crate::{Gadget, Plan, Rounding, Suite, Window};

/// The odds of a failed truncation in one sample from which the paper's suite counts as overflowing.
const TOLERATED_FAILURE_ODDS: f64 = 1e-3;

/// The rounding that each suite's masks cause, and the record of what did not fit.
pub(crate) struct Rounder {
    suite: Suite,
    rounding: Rounding,
    threshold: i64,
    random: fastrand::Rng,
    left_window: bool,
    failure_odds: f64,
}

impl Rounder {
    pub fn new(plan: &Plan, seed: u64) -> Self {
        Self {
            suite: plan.suite,
            rounding: plan.rounding,
            threshold: plan.threshold as i64,
            random: fastrand::Rng::with_seed(seed),
            left_window: false,
            failure_odds: 0.0,
        }
    }

    pub fn overflowed(&self) -> bool {
        self.left_window || self.failure_odds > TOLERATED_FAILURE_ODDS
    }

    fn low_bits(&mut self, shift: u32) -> i64 {
        (self.random.u64(..) & ((1 << shift) - 1)) as i64
    }

    /// The paper's truncation, whose one mask rounds up or down.
    pub fn round_full_range(&mut self, z: u64, shift: u32) -> i64 {
        let z = field::to_signed(z);
        if shift > 0 {
            self.failure_odds += z.abs() as f64 / field::P as f64;
        }
        (z + self.low_bits(shift)) >> shift
    }

    pub fn round(&mut self, z: u64, Window { shift, width }: Window) -> i64 {
        if self.suite == Suite::Paper {
            return self.round_full_range(z, shift);
        }
        if self.rounding == Rounding::Exact {
            return self.wrap((field::to_signed(z) + (1 << (shift - 1))) >> shift, width);
        }
        // Each of t + 1 dealers adds a dither of its own, and all but one's mean is taken off.
        // Their low bits round, and so does the carry out of their top bits, since 2^61 is 1.
        let (mut low, mut whole) = (0, 0u128);
        for _ in 0..=self.threshold {
            let dither = self.random.u64(..) & field::P;
            low += dither & ((1 << shift) - 1);
            whole += u128::from(dither);
        }
        let dealt = low as i64 + (whole >> field::BITS) as i64;
        let x = (field::to_signed(z) + dealt - (self.threshold << (shift - 1))) >> shift;
        self.wrap(x, width)
    }

    /// `x` as a signed number of `width` bits. The paper's suite compares all 61.
    pub fn wrap(&mut self, x: i64, width: u32) -> i64 {
        if self.suite == Suite::Paper {
            return x;
        }
        let wrapped = x << (64 - width) >> (64 - width);
        self.left_window |= wrapped != x;
        wrapped
    }

    pub fn relu(&mut self, z: u64, window: Window) -> u64 {
        self.round(z, window).max(0) as u64
    }

    /// One level of a maximum.
    pub fn larger(&mut self, a: u64, b: u64, window: Window, gadget: Gadget) -> u64 {
        let difference = field::sub(a, b);
        let rounded = match (gadget, self.rounding) {
            (Gadget::Prime, _) => {
                return field::add(b, field::reduce(self.relu(difference, window) << window.shift));
            }
            (Gadget::Binary, Rounding::Random) => self.round(difference, window),
            (Gadget::Binary, Rounding::Exact) => {
                self.wrap(field::to_signed(difference) >> window.shift, window.width)
            }
        };
        if rounded >= 0 { a } else { b }
    }
}
