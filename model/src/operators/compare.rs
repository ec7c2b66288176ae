//! Comparisons, whose results are exact zeros and ones.
//!
//! Values that are equal in the model can differ under sharing by their rounding noise. So two
//! values count as equal while they are no further apart than that noise can explain.

use packshare_plan::{FIELD_LIMIT, Suite};

use super::prelude::*;

/// The bits that the client adds to an input that is compared with thresholds. With them, an input
/// in float32 keeps nearly all its digits.
const EXTRA_SAMPLE_BITS: i32 = 8;

/// `y[i]` is 1 if `left[i]` stands in `relation` to `right[i]`, and otherwise 0.
#[derive(Debug, Clone)]
pub struct Compare {
    /// The left side.
    pub left: Value,
    /// What is asked.
    pub relation: Relation,
    /// The right side.
    pub right: Against,
}

/// An order between two numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Relation {
    Less,
    LessOrEqual,
    GreaterOrEqual,
    Greater,
}

/// What a value is compared with.
#[derive(Debug, Clone)]
pub enum Against {
    /// Another value.
    Value(Value),
    /// Secret numbers of any size, infinite ones too.
    Thresholds(Broadcast),
}

impl Relation {
    /// The relation with its sides swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Greater => Self::Less,
        }
    }

    /// Whether `left` stands in the relation to `right`.
    pub fn holds(self, left: f64, right: f64) -> bool {
        match self {
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::GreaterOrEqual => left >= right,
            Self::Greater => left > right,
        }
    }

    /// 1 if it holds for a large left side, and −1 if for a small one.
    fn sign(self) -> i64 {
        if self.holds(1.0, 0.0) { 1 } else { -1 }
    }

    fn holds_at_a_tie(self) -> bool {
        self.holds(0.0, 0.0)
    }
}

impl Operator for Compare {
    fn inputs(&self) -> Vec<Value> {
        match self.right {
            Against::Value(right) => vec![self.left, right],
            Against::Thresholds(_) => vec![self.left],
        }
    }

    fn inputs_mut(&mut self) -> Vec<&mut Value> {
        match &mut self.right {
            Against::Value(right) => vec![&mut self.left, right],
            Against::Thresholds(_) => vec![&mut self.left],
        }
    }

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.left].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let holds = |left, right| self.relation.holds(left, right).into();
        match &self.right {
            Against::Value(right) => {
                values.map(self.left, |i, left| holds(left, values[*right][i]))
            }
            Against::Thresholds(thresholds) => values.zip(self.left, thresholds.parts(), holds),
        }
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let of_pair = |left, right| hash([left, self.relation as u64, right]);
        match &self.right {
            Against::Value(right) => {
                hashes.map(self.left, |i, left| of_pair(left, hashes[*right][i]))
            }
            Against::Thresholds(thresholds) => {
                hashes.zip(self.left, thresholds.parts(), |left, right| {
                    of_pair(left, right.to_bits())
                })
            }
        }
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn lower(&self, lowering: &mut Lowering<'_>, _: Value) -> Result<PlacedValue, PlanError> {
        let is_whole = self.inputs().into_iter().all(|input| lowering.is_whole(input));
        let (x, is_exact) = match self.right {
            Against::Value(right) => difference(lowering, [self.left, right], is_whole)?,
            Against::Thresholds(_) => operand(lowering, self.left),
        };
        let x = lowering.builder.stored(x);
        let layout = lowering.fullest(&x, lowering.builder.layout_of([&x]), x.places.len(), 1);
        let input = lowering.builder.arrange(&x, &layout);

        // From here on, numbers are counted in quanta of `x`. The tolerance is the noise of earlier
        // roundings, and one more unit of a window for the rounding of inputs and weights.
        let bound = (x.range / x.quantum).max(1.0);
        let unit =
            if is_exact { 0.0 } else { (lowering.format.unit(x.range) / x.quantum).max(1.0) };
        let tolerance = (lowering.facts(input).noise + unit).floor().min(bound / 4.0);
        // All thresholds outside the range of `x` on one side give the same answer, so they are clamped
        // to just outside it. The paper's suite does not check that range, so it clamps them only to
        // what the field holds.
        let reach = if lowering.format.suite == Suite::Paper {
            FIELD_LIMIT / 4.0
        } else {
            bound + tolerance + 1.0
        };
        let sign = self.relation.sign();
        // The relation holds where `sign · x` is at least this.
        let least = |threshold: f64| {
            let at = (sign as f64 * threshold / x.quantum).clamp(-reach, reach);
            match (is_whole, self.relation.holds_at_a_tie()) {
                (true, true) => at.ceil(),
                (true, false) => at.floor() + 1.0,
                (false, true) => at.round() - tolerance,
                (false, false) => at.round() + tolerance + 1.0,
            }
        };
        let zero = || Broadcast {
            values: vec![0.0].into(),
            picks: IndexMap::strided(0, &[(x.places.len(), 0)]),
        };
        let thresholds = match &self.right {
            Against::Value(_) => zero(),
            Against::Thresholds(thresholds) => thresholds.clone(),
        };
        // Empty slots get a threshold that no noise reaches, so that they stay 0.
        let entry = |pick: u32| {
            thresholds.values.get(pick as usize).map_or(bound, |&threshold| least(threshold))
        };
        let builder = &mut lowering.builder;
        let least = builder.integers(&builder.pick(&thresholds.picks, &layout), entry)?;
        let input = builder.linear(vec![(input, sign), (least, -1)]);
        // `x` is at most `bound` in size, and `least` at most `bound + 2 · tolerance + 2`.
        let bits = (2.5 * bound + 3.0).log2().ceil() as u32 + 1;
        let holds = builder.push(Op::NonNegative { input, bits });
        Ok(PlacedValue::laid_out(builder, holds, &layout, 1.0, 1.0))
    }

    fn whole_bound(&self, _: &[Option<f64>]) -> Option<f64> {
        Some(1.0)
    }

    fn least_peak(&self, _: &Noise<'_>) -> f64 {
        1.0
    }

    fn compared_inputs(&self) -> Vec<Value> {
        self.inputs()
    }
}

/// A value that is certain to be within its range, and whether it is free of rounding errors.
fn operand(lowering: &mut Lowering<'_>, value: Value) -> (PlacedValue, bool) {
    let placed = lowering.read_exactly(value);
    if lowering.is_whole(value) {
        return (placed, true);
    }
    if placed.register().is_none() {
        // The client rounds an input just as the owner rounds a threshold, so equal ones stay equal.
        let spare_bits = lowering.format.widest_comparison().cast_signed()
            - lowering.format.width.cast_signed()
            - 2;
        let quantum =
            lowering.format.unit(placed.range) * 2f64.powi(-spare_bits.clamp(0, EXTRA_SAMPLE_BITS));
        return (PlacedValue { quantum, ..placed }, true);
    }
    let packed = lowering.packed(&placed, placed.range);
    let checked = lowering.checked(packed);
    // The check only shows that it lies in its window, which may be wider than its range.
    let window = checked.quantum * 2f64.powi(lowering.format.width.cast_signed() - 1);
    (PlacedValue { range: checked.range.max(window), ..checked }, false)
}

/// The first side less the second, and whether that is free of rounding errors.
fn difference(
    lowering: &mut Lowering<'_>,
    sides: [Value; 2],
    is_whole: bool,
) -> Result<(PlacedValue, bool), PlanError> {
    let mut sides =
        sides.map(|side| if is_whole { lowering.read_exactly(side) } else { lowering.read(side) });
    let range = sides[0].range.max(sides[1].range);
    let is_sample = sides.iter().all(|side| side.register().is_none());
    if is_sample && !is_whole {
        sides.iter_mut().for_each(|side| side.quantum = lowering.format.unit(range));
    } else if !is_whole {
        // Rounding first keeps the comparison short, at any ratio of the two scales.
        let unit = lowering.format.unit(range);
        let rounded = sides.map(|side| lowering.coarsen(side, unit));
        sides = lowering.at_one_quantum(rounded)?;
    }
    let quantum = sides[0].quantum;
    let [left, right] = sides;
    let difference = lowering.builder.weighted_sum(&[(left, 1), (right, -1)], quantum, 2.0 * range);
    if is_whole || is_sample {
        return Ok((difference, true));
    }
    // If neither side's quantum was a small multiple of the other's, their common quantum is tiny, and
    // the difference has many more bits than a comparison should look at. It is then rounded.
    Ok((lowering.narrow(difference, EXTRA_SAMPLE_BITS), false))
}
