//! Arithmetic on registers whose size is proven.

use packshare_plan::{Gadget, IndexMap, NONE, Op, Register, Suite, Window};

use crate::lowering::format::doublings;
use crate::lowering::{Lowering, PlacedValue, PlanError};
use crate::values::Value;

/// The bits of the largest magnitude that can be rounded. A window one bit wider, for the sign,
/// suits every threshold up to 127 and both kinds of rounding.
pub(super) const MAGNITUDE_BITS: i32 = 51;
/// The widest checked window, which leaves room to compare its value with thresholds.
const WIDEST_WINDOW: i32 = 44;

/// A register of real numbers.
#[derive(Clone, Copy)]
pub(crate) struct Fixed {
    pub register: Register,
    /// The real number that the integer 1 stands for.
    pub quantum: f64,
    /// What every slot's magnitude stays below, unless the alarm is raised.
    pub bound: f64,
}

impl Lowering<'_> {
    /// Refuses the paper's suite, whose truncation fails too often on numbers as long as these.
    pub fn require_fused_suite(&self) -> Result<(), PlanError> {
        match self.format.suite {
            Suite::Paper => Err(PlanError::SmoothWithPaperSuite { layer: self.builder.layer() }),
            _ => Ok(()),
        }
    }

    /// Records a bound that the caller has proven.
    pub fn proven(&mut self, register: Register, quantum: f64, bound: f64) -> Fixed {
        self.builder.proven.insert(register, bound / quantum);
        Fixed { register, quantum, bound }
    }

    /// An earlier node's result, with a range that is at least `least_range` and a quantum that
    /// leaves a window room for that range.
    pub fn operand(&mut self, value: Value, least_range: f64) -> PlacedValue {
        let mut placed = self.read(value);
        placed.range = self.ranges.own[value].min(placed.range);
        let range = placed.range.max(least_range);
        if placed.register().is_none() {
            // The client's rounding is free, so it need not be what limits the precision.
            placed.quantum = self.format.unit(range) * 2f64.powi(-self.format.max_shift.min(10));
        }
        PlacedValue { range, ..self.ready_for_sum(placed, range) }
    }

    /// The window of `width` bits, or of the nearest usable width, that ends where `range` does in a
    /// register of this `quantum`. Also gives the factor by which the register must first be multiplied.
    pub fn window_for(&self, quantum: f64, range: f64, width: i32) -> (Window, i64) {
        let end = doublings(quantum, range) + 1;
        let widest = WIDEST_WINDOW.min(self.format.width.cast_signed() + self.format.max_shift - 1);
        let width = width.min(widest).max(Window::narrowest(self.format.threshold).cast_signed());
        let lift = (width + 1 - end).max(0);
        (
            Window { shift: (end + lift - width).cast_unsigned(), width: width.cast_unsigned() },
            1 << lift,
        )
    }

    /// A register of this `quantum`, rounded to `width` bits. The alarm is raised unless it lies
    /// within the result's bound, which is from one to two times `range`.
    pub fn within(&mut self, register: Register, quantum: f64, range: f64, width: i32) -> Fixed {
        let (window, factor) = self.window_for(quantum, range, width);
        // The binary gadget's overflow check misses values that are far too large, which an operand
        // with a proven bound cannot be.
        let is_small = factor == 1 && self.builder.proven.contains_key(&register);
        let gadget = if is_small { Gadget::Binary } else { self.format.gadget(window) };
        let input = self.builder.linear(vec![(register, factor)]);
        let register = self.builder.push(Op::Truncate { input, window, gadget });
        let quantum = quantum / factor as f64 * 2f64.powi(window.shift.cast_signed());
        Fixed { register, quantum, bound: quantum * 2f64.powi(window.width.cast_signed() - 1) }
    }

    /// [`within`](Self::within) its own range, for a value that is put in `layout`.
    pub fn arranged_within(&mut self, value: &PlacedValue, layout: &IndexMap, width: i32) -> Fixed {
        let register = self.builder.arrange(value, layout);
        self.within(register, value.quantum, value.range, width)
    }

    /// `x` with its quantum doubled until it is at least `least`, though it keeps 8 bits.
    pub fn rescale(&mut self, x: Fixed, least: f64) -> Fixed {
        let shift = doublings(x.quantum, least).min(doublings(x.quantum, x.bound) - 8);
        if shift <= 0 {
            return x;
        }
        let quantum = x.quantum * 2f64.powi(shift);
        let bound = x.bound + quantum * self.format.rounding_error();
        let window = Window {
            shift: shift.cast_unsigned(),
            width: (bound / quantum).log2().floor() as u32 + 2,
        };
        let register = self.builder.push(Op::Rescale { input: x.register, window });
        self.proven(register, quantum, bound)
    }

    /// The product, unrounded.
    pub fn times(&mut self, a: Fixed, b: Fixed) -> Fixed {
        self.bounded_product(a, b, a.bound * b.bound)
    }

    /// The same, for factors that are never large together.
    pub fn bounded_product(&mut self, a: Fixed, b: Fixed, bound: f64) -> Fixed {
        let product = self.builder.push(Op::Multiply { left: a.register, right: b.register });
        self.proven(product, a.quantum * b.quantum, bound)
    }

    /// `constant + Σ factor · register`, in integers. The first register only has to give the length.
    pub fn integer_sum(&mut self, mut terms: Vec<(Register, i64)>, constant: i64) -> Register {
        let packs = self.builder.packs(terms[0].0);
        terms.retain(|term| term.1 != 0);
        if constant != 0 || terms.is_empty() {
            terms
                .push((self.builder.push(Op::Ones { packs, zeros: Default::default() }), constant));
        }
        self.builder.linear(terms)
    }

    /// `constant + Σ factor · x` at the first term's quantum. Each `factor · x.quantum` is rounded to a
    /// whole multiple of that, so it should be one, or far larger.
    pub fn add(&mut self, terms: &[(Fixed, f64)], constant: f64, bound: f64) -> Fixed {
        let quantum = terms[0].0.quantum;
        let integer = |real: f64| (real / quantum).round() as i64;
        let terms = terms.iter().map(|(x, factor)| (x.register, integer(x.quantum * factor)));
        let sum = self.integer_sum(terms.collect(), integer(constant));
        self.proven(sum, quantum, bound)
    }

    /// The given packs of `x`.
    pub fn select(&mut self, x: Fixed, packs: IndexMap) -> Fixed {
        Fixed { register: self.builder.select(x.register, packs), ..x }
    }

    /// 1 in the slots that `layout` leaves empty, if there are any.
    pub fn gaps(&mut self, layout: &IndexMap) -> Option<Fixed> {
        layout.has_zeros().then(|| {
            let empty = (0..).zip(layout).filter(|entry| entry.1 == NONE);
            let (packs, zeros) =
                (layout.len() / self.builder.packing, empty.map(|entry| entry.0).collect());
            let filled = self.builder.push(Op::Ones { packs, zeros });
            let gaps = self.integer_sum(vec![(filled, -1)], 1);
            self.proven(gaps, 1.0, 1.0)
        })
    }

    /// Whether a result of [`within`](Self::within) is at least `threshold` of its own units.
    pub fn at_least(&mut self, x: Fixed, threshold: i64) -> Fixed {
        let register = self.builder.push(Op::AtLeast { input: x.register, threshold });
        Fixed { register, quantum: 1.0, bound: 1.0 }
    }

    /// For each of `thresholds`, whether `x` is at least that many of its own units. It is exact,
    /// and `x` need not come from a truncation.
    pub fn at_least_each(&mut self, x: Fixed, thresholds: &[i64]) -> Vec<Fixed> {
        let packs = self.builder.packs(x.register);
        let farthest = thresholds.iter().map(|threshold| threshold.abs()).max().unwrap_or(0);
        let bits = (x.bound / x.quantum + farthest as f64).log2().floor() as u32 + 2;
        let distance = |&threshold: &i64| self.integer_sum(vec![(x.register, 1)], -threshold);
        let inputs: Vec<Register> = thresholds.iter().map(distance).collect();
        // They are compared as one long vector, which keeps the parties' program short.
        let all = IndexMap::identity(packs * inputs.len());
        let input = self.builder.push(Op::Select { inputs, packs: all });
        let register = self.builder.push(Op::NonNegative { input, bits });
        let answers = Fixed { register, quantum: 1.0, bound: 1.0 };
        let part =
            |index: usize| self.select(answers, IndexMap::identity(packs).shifted(index * packs));
        (0..thresholds.len()).map(part).collect()
    }

    /// Raises the alarm if any slot of `bits`, which are 0 or 1, is 1.
    pub fn forbid(&mut self, bits: Fixed) {
        let packs = self.builder.packs(bits.register);
        self.proven(bits.register, 1.0, 1.0);
        let count = self.builder.sum(bits.register, packs);
        // Twice a count fits a signed number of two bits only if it is 0.
        let input = self.builder.linear(vec![(count, 2)]);
        let check = self.builder.push(Op::NonNegative { input, bits: 2 });
        self.builder.checks.push(check);
    }

    /// `y` as the result of `node`, with no more bits than a window has.
    pub fn finish(&mut self, y: Fixed, layout: &IndexMap, node: Value) -> PlacedValue {
        let range = self.result_range(node, y.bound);
        let y = self.rescale(y, self.format.unit(range));
        PlacedValue::laid_out(&self.builder, y.register, layout, y.quantum, range)
    }

    /// The range of a result of `node` that has this bound. It is never below the node's own range,
    /// since a smaller range means more fractional bits, for which later products have no room.
    fn result_range(&self, node: Value, bound: f64) -> f64 {
        // Bounds have a margin for rounding, which is not worth a whole bit.
        self.ranges.own[node].max((0.99 * bound).log2().ceil().exp2())
    }
}
