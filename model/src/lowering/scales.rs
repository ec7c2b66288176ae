//! Choosing scales while lowering: when to round, and how to bring values to one quantum.
//!
//! Rounding costs as much as a comparison, so a value keeps its surplus bits until a ReLU drops
//! them for free, or until the next product has no room for them.

use super::PlanError;
use super::format::doublings;
use super::layout::{PlacedValue, Storage};
use super::state::Lowering;
use crate::values::Value;
use packshare_plan::{Op, Register, Suite, Window};

/// Pooling divisors leave quanta in ratios such as 9/4. To add such values exactly, the finest quantum
/// is cut into up to this many parts.
const SMALL_MULTIPLIERS: u32 = 256;

impl Lowering<'_> {
    /// The bits that must be dropped from the value for its range to fit a window.
    pub fn surplus(&self, value: &PlacedValue) -> i32 {
        self.format.surplus(value.quantum, value.range)
    }

    /// A register and a window that together drop `shift` bits of `register`. The register is first
    /// multiplied by a power of two, which is free, so that it can use one of a few common windows.
    pub fn common_window(&mut self, register: Register, shift: i32) -> (Register, Window) {
        let common =
            if self.format.suite == Suite::Paper { shift } else { self.format.common_shift(shift) };
        (self.builder.linear(vec![(register, 1 << (common - shift))]), self.format.window(common))
    }

    /// Drops `shift` bits, which are at least the value's surplus.
    fn drop_bits(&mut self, mut value: PlacedValue, mut shift: i32) -> PlacedValue {
        value.quantum *= 2f64.powi(shift);
        if let Storage::Register { register, .. } = &mut value.storage {
            while shift > 0 {
                let part = shift.min(self.format.max_shift);
                let (input, window) = self.common_window(*register, part);
                *register = self.builder.push(Op::Truncate {
                    input,
                    window,
                    gadget: self.format.gadget(window),
                });
                shift -= part;
            }
        }
        value
    }

    /// Rounds the value unless its surplus is at most `allowed`.
    pub fn narrow(&mut self, value: PlacedValue, allowed: i32) -> PlacedValue {
        match self.surplus(&value) {
            surplus if surplus > allowed => self.drop_bits(value, surplus),
            _ => value,
        }
    }

    /// The value without surplus bits, and such that the alarm is raised if it is out of its range.
    pub fn checked(&mut self, value: PlacedValue) -> PlacedValue {
        let mut value = self.narrow(value, 0);
        if let Storage::Register { register, .. } = &mut value.storage
            && self.format.suite == Suite::Fused
            && !self.facts(*register).is_checked
        {
            let (input, window) = self.common_window(*register, 0);
            *register = self.builder.push(Op::Truncate {
                input,
                window,
                gadget: self.format.gadget(window),
            });
        }
        value
    }

    /// Rounds the value if its quantum is below `least`.
    pub fn coarsen(&mut self, value: PlacedValue, least: f64) -> PlacedValue {
        match doublings(value.quantum, least) {
            0 => value,
            shift => {
                let shift = shift.max(self.surplus(&value));
                self.drop_bits(value, shift)
            }
        }
    }

    /// Readies a value to be part of a sum or comparison whose range is `range`.
    pub fn ready_for_sum(&mut self, value: PlacedValue, range: f64) -> PlacedValue {
        // The paper truncates every product at once.
        let paper = self.format.suite == Suite::Paper;
        let value = if paper { self.narrow(value, self.format.slack()) } else { value };
        self.coarsen(value, self.format.finest(range))
    }

    /// Integer coefficients and their quantum for `Σ gain · value`, whose range is `range`.
    pub fn align(
        &mut self,
        terms: Vec<(PlacedValue, f64)>,
        range: f64,
    ) -> Result<(Vec<(PlacedValue, i64)>, f64), PlanError> {
        let mut terms: Vec<_> = (terms.into_iter())
            .map(|(value, gain)| (self.ready_for_sum(value, range / gain.abs()), gain))
            .collect();
        // Each term's quantum must be a whole multiple of the sum's. If that gives the sum more bits
        // than can be rounded later, the terms are rounded first.
        let quantum = loop {
            let quanta: Vec<f64> =
                terms.iter().map(|(value, gain)| value.quantum * gain.abs()).collect();
            let finest = quanta.iter().copied().fold(f64::INFINITY, f64::min);
            let room = (finest / self.format.finest(range)).floor().max(1.0);
            let multiplier = multiplier(&quanta, finest, self.format.weight_bits);
            if multiplier <= room || terms.iter().all(|(value, _)| self.surplus(value) == 0) {
                break finest / multiplier.min(room);
            }
            terms = terms.into_iter().map(|(value, gain)| (self.narrow(value, 0), gain)).collect();
        };
        let integer = |(value, gain): (PlacedValue, f64)| {
            let coefficient = self.builder.integer(value.quantum * gain / quantum)?;
            Ok((value, coefficient))
        };
        Ok((terms.into_iter().map(integer).collect::<Result<_, PlanError>>()?, quantum))
    }

    /// Two values in registers and at one quantum, so that their integers can be compared.
    pub fn at_one_quantum(
        &mut self,
        values: [PlacedValue; 2],
    ) -> Result<[PlacedValue; 2], PlanError> {
        let range = values[0].range.max(values[1].range);
        let (terms, quantum) = self.align(values.map(|value| (value, 1.0)).into(), range)?;
        Ok([0, 1]
            .map(|index| self.builder.magnify(terms[index].0.clone(), terms[index].1, quantum)))
    }

    /// Readies the input of node `product`, which multiplies it by weights and sums `terms` products.
    /// The weights magnify errors by `gain`. Also returns the quantum of the result.
    pub fn ready_for_weights(
        &mut self,
        value: PlacedValue,
        product: Value,
        terms: usize,
        gain: impl FnOnce() -> f64,
    ) -> (PlacedValue, f64) {
        let unit = self.format.unit(self.ranges.rounded[product]);
        if self.ranges.calibrated && value.register().is_none() {
            let gain = gain();
            if gain.is_normal() {
                return self.balance(value, unit, gain, terms);
            }
        }
        let value = self.narrow(value, self.format.slack());
        let shift = self.format.weight_bits + self.surplus(&value);
        (value, unit * 2f64.powi(-shift))
    }

    /// Splits a product's bits between the sample and the weights so that both roundings cause equal
    /// errors. Raw table columns need this: columns of small values have large weights and columns of
    /// large values small ones, so both need many bits.
    ///
    /// Rounding the sample to a quantum `a` moves the result by about `a · gain`. Rounding the weights
    /// to `b` moves it by about `b · length`, where `length` is that of a typical row of the sample.
    /// The product's quantum is `a · b`, so the two are equal at `a = √(product · length / gain)`.
    fn balance(
        &self,
        sample: PlacedValue,
        unit: f64,
        gain: f64,
        terms: usize,
    ) -> (PlacedValue, f64) {
        // A calibrated range is 8 to 16 times the largest element.
        let length = sample.range / 16.0 * (terms as f64).sqrt();
        let shift =
            doublings(unit, gain * length).clamp(self.format.weight_bits, self.format.max_shift);
        let product = unit * 2f64.powi(-shift);
        let quantum = (0.5 * (product * length / gain).log2()).round().exp2();
        (PlacedValue { quantum: quantum.max(self.format.finest(sample.range)), ..sample }, product)
    }

    /// The value, which is in a register of its own, at a quantum that is a power of two.
    pub fn at_power_of_two(&mut self, value: PlacedValue) -> Result<PlacedValue, PlanError> {
        if value.quantum.log2().fract() == 0.0 {
            return Ok(value);
        }
        let value = self.narrow(value, self.format.slack());
        let fine =
            value.quantum.min(self.format.unit(value.range)) * 2f64.powi(-self.format.weight_bits);
        let quantum = fine.log2().floor().exp2().max(self.format.finest(value.range));
        let coefficient = self.builder.integer(value.quantum / quantum)?;
        Ok(self.builder.magnify(value, coefficient, quantum))
    }
}

/// A small `m` for which all `quanta` are whole multiples of `finest / m`, to a relative precision of
/// `bits`.
fn multiplier(quanta: &[f64], finest: f64, bits: i32) -> f64 {
    let is_exact = |&multiplier: &f64| {
        let mut multiples = quanta.iter().map(|quantum| quantum / finest * multiplier);
        multiples
            .all(|multiple| (multiple - multiple.round()).abs() <= multiple * 2f64.powi(-bits - 1))
    };
    let mut candidates =
        (1..=SMALL_MULTIPLIERS).map(f64::from).chain((9..bits).map(|bits| 2f64.powi(bits)));
    candidates.find(is_exact).unwrap_or(2f64.powi(bits))
}
