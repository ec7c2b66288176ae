//! Softmax and its logarithm, with attention masks.

use packshare_plan::Register;

use super::prelude::*;
use super::rows::{self, Rows};
use crate::lowering::{Fixed, Line, Pieces};
use packshare_plan::{ClearFunction, RowFunction};

/// How far a row's maximum may be found too low. Softmax does not depend on what is subtracted, so
/// the tournament needs to look at only a few bits.
const MAXIMUM_ERROR: f64 = 0.25;
/// Where `e^x` is cut, after the maximum is taken off. Below the first cut it is taken for 0.
const CUTS: [f64; 3] = [-14.0, -4.75, 0.3];
/// The errors of a row's terms can add up, so longer rows than this get a further piece.
const LONGEST_SHORT_ROW: usize = 256;
const CUTS_FOR_LONG_ROWS: [f64; 4] = [-17.0, -8.5, -3.2, 0.3];
/// The least range of the scores. A masked one is lowered by the range, which must take it past the cuts.
const LEAST_RANGE: f64 = 64.0;
/// The bits of the last product. The exponentials and the reciprocal of their sum share what is left
/// after log2 of the row's length.
const PRODUCT_BITS: f64 = 49.0;

/// The softmax of each row of `x`.
#[derive(Debug, Clone)]
pub struct Softmax {
    /// `x`.
    pub input: Value,
    /// The length of a row.
    pub row: usize,
    /// What is computed.
    pub form: SoftmaxForm,
}

/// The kinds of [`Softmax`].
#[derive(Debug, Clone, Copy)]
pub enum SoftmaxForm {
    /// Of all elements.
    Plain,
    /// Its logarithm.
    Log,
    /// Of the elements for which `keep` is 1. The others give 0.
    Masked {
        /// Exact zeros and ones, one for each element.
        keep: Value,
        /// What a row gives that keeps nothing.
        empty: EmptyRow,
    },
}

/// What the model's own arithmetic makes of a row whose elements are all masked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EmptyRow {
    /// Equal shares, as when one huge number swallows every score.
    Even,
    /// Zeros, which is what exporters turn the NaNs from infinite masks into.
    Zeros,
    /// It depends on how several masks add up, so it raises the alarm.
    Undefined,
}

impl Operator for Softmax {
    fn inputs(&self) -> Vec<Value> {
        match self.form {
            SoftmaxForm::Masked { keep, .. } => vec![self.input, keep],
            _ => vec![self.input],
        }
    }

    fn inputs_mut(&mut self) -> Vec<&mut Value> {
        match &mut self.form {
            SoftmaxForm::Masked { keep, .. } => vec![&mut self.input, keep],
            _ => vec![&mut self.input],
        }
    }

    fn result_len(&self, nodes: &[Node]) -> usize {
        nodes[self.input].len
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        let of_rows = |function, x| ClearFunction::Rows(self.row, function).apply(x);
        let (keep, empty) = match self.form {
            SoftmaxForm::Plain => {
                return of_rows(RowFunction::Softmax, values[self.input].to_vec());
            }
            SoftmaxForm::Log => {
                return of_rows(RowFunction::LogSoftmax, values[self.input].to_vec());
            }
            SoftmaxForm::Masked { keep, empty } => (&values[keep], empty),
        };
        let kept =
            values.map(self.input, |i, x| if keep[i] == 0.0 { f64::NEG_INFINITY } else { x });
        let mut y = of_rows(RowFunction::Softmax, kept);
        for (row, keep) in y.chunks_mut(self.row).zip(keep.chunks(self.row)) {
            if keep.iter().all(|&keep| keep == 0.0) {
                row.fill(match empty {
                    EmptyRow::Even => (self.row as f64).recip(),
                    EmptyRow::Zeros => 0.0,
                    EmptyRow::Undefined => f64::NAN,
                });
            }
        }
        y
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        let inputs = self.inputs();
        let elements =
            hashes.map(self.input, |i, _| hash(inputs.iter().map(|&input| hashes[input][i])));
        rows::fingerprint(&elements, self.row)
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::Before
    }

    fn inherited_noise(&self, _: &Noise<'_>) -> f64 {
        0.0
    }

    fn least_peak(&self, _: &Noise<'_>) -> f64 {
        // Calibration makes a range at least 8 times the peak, so the range then holds a probability of
        // 1.
        0.25
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        rows::check_length(lowering, self.row)?;
        let mut input = lowering.operand(self.input, LEAST_RANGE);
        // A window must drop at least one bit. If the scores have too few for that, zeros are appended.
        let factor = lowering
            .window_for(input.quantum, 2.0 * input.range, self.maximum_width(lowering, &input))
            .1;
        if factor > 1 {
            let quantum = input.quantum / factor as f64;
            input = lowering.builder.magnify(input, factor, quantum);
        }
        let rows = Rows::new(lowering, &input, self.row)?;
        let mut scores = lowering.builder.arrange(&input, &rows.layout);
        let mut mask = None;
        if let SoftmaxForm::Masked { keep, empty } = self.form {
            let keep = lowering.read_exactly(keep);
            let keep = Fixed {
                register: lowering.builder.arrange(&keep, &rows.layout),
                quantum: 1.0,
                bound: 1.0,
            };
            let penalty = (input.range / input.quantum) as i64;
            scores = lowering.integer_sum(vec![(scores, 1), (keep.register, penalty)], -penalty);
            mask = Some(Mask::new(lowering, &rows, keep, empty));
        }

        let largest = self.rough_maximum(lowering, &rows, scores, &input)?;
        let largest = lowering.builder.select(largest, rows.owners());
        let lowered = lowering.builder.linear(vec![(scores, 1), (largest, -1)]);
        let pieces = Pieces {
            function: &libm::exp,
            cuts: if self.row > LONGEST_SHORT_ROW { &CUTS_FOR_LONG_ROWS } else { &CUTS },
            below: Line { slope: 0.0, level: 0.0 },
            above: None,
            bits: 24,
        };
        let exponentials =
            lowering.piecewise(&pieces, lowered, input.quantum, 2.0 * input.range)?;
        let spare_bits = (PRODUCT_BITS - (self.row as f64).log2()) as i32;
        let fraction_bits = (spare_bits / 2 - 1).min(21);
        let terms =
            lowering.rescale(exponentials.y, 2f64.powi(-(spare_bits - fraction_bits).min(23)));

        let skipped = mask.as_ref().map(|mask| mask.is_empty).or(rows.gaps);
        let sums = rows.sum(lowering, terms);
        // The largest term is nearly 1, so no sum is outside these limits.
        let octaves = lowering.octaves(sums, [0.5, f64::INFINITY], skipped);
        if let SoftmaxForm::Log = self.form {
            let logarithms = lowering.logarithm(&octaves);
            let logarithms = rows.spread(lowering, logarithms);
            let x = exponentials.x;
            // To subtract them, both must be whole multiples of one quantum. Their own quanta may have
            // any ratio, so the common one is made so small that rounding the multiples does no harm.
            let quantum =
                x.quantum * 2f64.powi(-((50.0 - (2.0 * x.bound / x.quantum).log2()) as i32));
            let logarithms = lowering.rescale(logarithms, quantum * 2f64.powi(16));
            let factors = [x, logarithms]
                .map(|term| (term.register, (term.quantum / quantum).round() as i64));
            let y = lowering.builder.linear(vec![factors[0], (factors[1].0, -factors[1].1)]);
            let y = lowering.proven(y, quantum, x.bound + logarithms.bound);
            return Ok(lowering.finish(y, &rows.layout, node));
        }
        let factors = lowering.power(&octaves, -1.0, octaves.unit_for(-1.0), fraction_bits);
        let mut y = rows.scale(lowering, terms, factors, 1.5);
        if let Some(mask) = mask {
            y = mask.settle(lowering, &rows, exponentials.passed[0], y, self.row);
        }
        Ok(lowering.finish(y, &rows.layout, node))
    }

    fn effort(&self) -> Effort {
        Effort { steps: self.row, ..Effort::default() }
    }
}

impl Softmax {
    /// The bits that each comparison must look at, for all their errors to stay within [`MAXIMUM_ERROR`].
    fn maximum_width(&self, lowering: &Lowering<'_>, input: &PlacedValue) -> i32 {
        let levels = f64::from(self.row.next_power_of_two().ilog2());
        let window = (2.0 * input.range / input.quantum).log2().ceil().exp2() * input.quantum;
        let units = window * levels * lowering.format.rounding_error() / MAXIMUM_ERROR;
        units.max(1.0).log2().ceil() as i32 + 1
    }

    /// Each row's largest score, or one a little lower.
    fn rough_maximum(
        &self,
        lowering: &mut Lowering<'_>,
        rows: &Rows,
        scores: Register,
        input: &PlacedValue,
    ) -> Result<Register, PlanError> {
        let width = self.maximum_width(lowering, input);
        let (window, _) = lowering.window_for(input.quantum, 2.0 * input.range, width);
        if window.width.cast_signed() < width {
            return Err(PlanError::RangeTooWide { layer: lowering.builder.layer() });
        }
        let inputs =
            (0..self.row).map(|i| lowering.builder.select(scores, rows.column(i))).collect();
        Ok(lowering.builder.push(Op::Max {
            inputs,
            window,
            gadget: lowering.format.gadget(window),
        }))
    }
}

/// An attention mask, in the layout of the scores.
struct Mask {
    keep: Fixed,
    /// For each row's place, 1 if it keeps no element or holds no row.
    is_empty: Fixed,
    empty: EmptyRow,
}

impl Mask {
    fn new(lowering: &mut Lowering<'_>, rows: &Rows, keep: Fixed, empty: EmptyRow) -> Self {
        let kept = rows.sum(lowering, keep);
        let keeps_any = lowering.at_least_each(kept, &[1])[0];
        Self { keep, is_empty: lowering.add(&[(keeps_any, -1.0)], 1.0, 1.0), empty }
    }

    /// Makes sure that no masked score has counted, and fills the rows that keep nothing.
    /// `counts` says whether a score came near enough to its row's maximum to have a share.
    fn settle(
        self,
        lowering: &mut Lowering<'_>,
        rows: &Rows,
        counts: Fixed,
        y: Fixed,
        size: usize,
    ) -> Fixed {
        let in_empty_row = rows.spread(lowering, self.is_empty);
        let is_masked = lowering.add(&[(self.keep, -1.0), (in_empty_row, -1.0)], 1.0, 1.0);
        let intrudes = lowering.times(is_masked, counts);
        lowering.forbid(intrudes);

        let terms: Vec<_> =
            [(self.is_empty, 1.0)].into_iter().chain(rows.gaps.map(|gaps| (gaps, -1.0))).collect();
        let keeps_nothing = lowering.add(&terms, 0.0, 1.0);
        match self.empty {
            EmptyRow::Even => {
                let filled = rows.spread(lowering, keeps_nothing);
                return lowering.add(&[(y, 1.0), (filled, (size as f64).recip())], 0.0, y.bound);
            }
            EmptyRow::Zeros => {}
            EmptyRow::Undefined => lowering.forbid(keeps_nothing),
        }
        y
    }
}
