//! The end of a graph, which the client computes in the clear.

use crate::{IndexMap, end_to_end};

/// The most elements that all steps of a tail may read and write together.
const MAX_ELEMENTS: usize = 1 << 27;

/// Public operations on one sample's opened output. The default does nothing.
///
/// It holds no trained number. One that arrives from elsewhere must pass [`validate`](Self::validate).
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tail {
    /// The steps, each after those it reads. The last gives the result.
    pub steps: Vec<TailStep>,
    /// See [`class_names`](Self::class_names).
    pub class_names: Vec<String>,
    /// How many of the plan's openings it reads after the first. Each has a scale of its own.
    pub further_openings: usize,
}

/// A function of earlier values laid end to end. Value 0 is the openings laid end to end, and
/// value `i + 1` is the result of step `i`.
#[derive(Debug, Clone, PartialEq)]
pub struct TailStep {
    /// The values that it reads.
    pub inputs: Vec<usize>,
    /// What it computes.
    pub function: ClearFunction,
}

/// What a step of the tail computes.
#[derive(Debug, Clone, PartialEq)]
pub enum ClearFunction {
    /// `y[i] = x[elements[i]]`, and 0 for [`NONE`](crate::NONE).
    Rearrange(IndexMap),
    /// `y[i] = 1 / (1 + e^−x[i])`.
    Sigmoid,
    /// `y[i] = 1 − x[i]`: the other class's probability.
    Complement,
    /// `y[i] = labels[x[i]]`, and NaN where there is no such label.
    Label(Vec<i64>),
    /// The function of each run of this many elements.
    Rows(usize, RowFunction),
    /// `y[i] = |x[i]|`.
    Abs,
    /// The first half of `x` over the second half.
    Quotient,
    /// `y[i]` is the whole number nearest to `x[i]`.
    Round,
    /// One element with this value, whatever `x` is. It is public, and may be infinite.
    Constant(f64),
    /// `y[i] = tanh x[i]`.
    Tanh,
    /// `y[i] = e^x[i]`.
    Exp,
}

/// A function of a row.
#[derive(Debug, Clone, Copy, PartialEq)]
#[expect(missing_docs, reason = "the names say what they compute")]
pub enum RowFunction {
    Softmax,
    LogSoftmax,
    OverL1Norm,
    OverL2Norm,
    OverLargest,
    /// One number: the position of the largest element, the first if there are several.
    FirstLargest,
    /// The same, but the last if there are several.
    LastLargest,
    /// One number: the sum.
    Sum,
    /// The elements' positions from the largest element to the smallest, the first first at a tie.
    FallingOrder,
    /// The same from the smallest element to the largest.
    RisingOrder,
    /// The elements from the largest to the smallest.
    Falling,
    /// The elements from the smallest to the largest.
    Rising,
}

/// Why a [`Tail`] cannot be applied.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the operations that the client computes in the clear {0}")]
pub struct TailError(&'static str);

impl Tail {
    /// Whether the opened value is the result as it stands.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Whether the result is probabilities from a sigmoid, at most rearranged since.
    pub fn ends_in_sigmoid(&self) -> bool {
        let mut functions = self.steps.iter().map(|step| &step.function);
        functions.rfind(|function| !matches!(function, ClearFunction::Rearrange(_)))
            == Some(&ClearFunction::Sigmoid)
    }

    /// The model's own names for the positions along the result's last axis, if it has any.
    /// They hold no control characters.
    pub fn class_names(&self) -> &[String] {
        &self.class_names
    }

    /// Checks that [`apply`](Self::apply) turns `opened_len` elements into `result_len`, in bounded
    /// time and memory.
    pub fn validate(&self, opened_len: usize, result_len: usize) -> Result<(), TailError> {
        let mut lens = vec![opened_len];
        let mut total = 0usize;
        for step in &self.steps {
            let read = (step.inputs.iter())
                .try_fold(0usize, |sum, &input| Some(sum.saturating_add(*lens.get(input)?)))
                .ok_or(TailError("read a value before it is computed"))?;
            let written =
                step.function.result_len(read).ok_or(TailError("do not fit their inputs"))?;
            total = total.saturating_add(read).saturating_add(written);
            if total > MAX_ELEMENTS {
                return Err(TailError("pass the limit of 2^27 elements"));
            }
            lens.push(written);
        }
        if lens.last() != Some(&result_len) {
            return Err(TailError("do not give the output's shape"));
        }
        if self.class_names.iter().any(|name| name.contains(char::is_control)) {
            return Err(TailError("have a class name with a control character"));
        }
        Ok(())
    }

    /// One sample's result, from the value that was opened to the client.
    ///
    /// # Panics
    /// May panic unless [`validate`](Self::validate) accepts the length of `opened`.
    pub fn apply(&self, opened: Vec<f64>) -> Vec<f64> {
        let mut values = vec![opened];
        for step in &self.steps {
            let argument = end_to_end(&step.inputs, |input| &values[input]);
            values.push(step.function.apply(argument));
        }
        values.swap_remove(self.steps.len())
    }
}

impl TailStep {
    pub(crate) fn memory_bytes(&self) -> usize {
        let list = match &self.function {
            ClearFunction::Rearrange(elements) => elements.memory_bytes(),
            ClearFunction::Label(labels) => size_of_val(&labels[..]),
            _ => 0,
        };
        size_of::<Self>() + size_of_val(&self.inputs[..]) + list
    }
}

impl ClearFunction {
    /// The length of the result, unless the function cannot take `len` elements.
    fn result_len(&self, len: usize) -> Option<usize> {
        match self {
            Self::Rearrange(elements) => (elements.end() <= len).then_some(elements.len()),
            Self::Sigmoid
            | Self::Complement
            | Self::Label(_)
            | Self::Abs
            | Self::Round
            | Self::Tanh
            | Self::Exp => Some(len),
            Self::Constant(_) => Some(1),
            Self::Quotient => len.is_multiple_of(2).then_some(len / 2),
            Self::Rows(size, function) => {
                (len.checked_rem(*size)? == 0).then(|| len / size * function.result_len(*size))
            }
        }
    }

    /// The function of `x`, whose length must suit it.
    pub fn apply(&self, x: Vec<f64>) -> Vec<f64> {
        match self {
            Self::Rearrange(elements) => elements.gather(&x),
            Self::Sigmoid => x.into_iter().map(|x| 1.0 / (1.0 + (-x).exp())).collect(),
            Self::Complement => x.into_iter().map(|x| 1.0 - x).collect(),
            Self::Abs => x.into_iter().map(f64::abs).collect(),
            Self::Tanh => x.into_iter().map(f64::tanh).collect(),
            Self::Exp => x.into_iter().map(f64::exp).collect(),
            Self::Constant(value) => vec![*value],
            Self::Round => x.into_iter().map(|x| x.round() + 0.0).collect(),
            Self::Quotient => x.iter().zip(&x[x.len() / 2..]).map(|(a, b)| a / b).collect(),
            Self::Label(labels) => (x.into_iter())
                .map(|x| labels.get(x as usize).map_or(f64::NAN, |&label| label as f64))
                .collect(),
            Self::Rows(size, function) => {
                x.chunks_exact(*size).flat_map(|row| function.apply(row)).collect()
            }
        }
    }
}

impl RowFunction {
    /// The number of elements that it makes of a row with `size`.
    pub fn result_len(self, size: usize) -> usize {
        if matches!(self, Self::FirstLargest | Self::LastLargest | Self::Sum) { 1 } else { size }
    }

    fn apply(self, row: &[f64]) -> Vec<f64> {
        let largest = row.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let log_sum = || row.iter().map(|x| (x - largest).exp()).sum::<f64>().ln();
        let over =
            |norm: f64| row.iter().map(|&x| if norm == 0.0 { x } else { x / norm }).collect();
        let position = |found: Option<usize>| vec![found.unwrap_or(0) as f64];
        let order = |sign: f64| {
            let mut positions: Vec<usize> = (0..row.len()).collect();
            // Adding 0 turns −0 into 0, which would otherwise be sorted after it.
            let key = |position: usize| sign * row[position] + 0.0;
            positions.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
            positions.into_iter()
        };
        match self {
            Self::FallingOrder => order(-1.0).map(|position| position as f64).collect(),
            Self::RisingOrder => order(1.0).map(|position| position as f64).collect(),
            Self::Falling => order(-1.0).map(|position| row[position]).collect(),
            Self::Rising => order(1.0).map(|position| row[position]).collect(),
            Self::Softmax => Self::LogSoftmax.apply(row).into_iter().map(f64::exp).collect(),
            Self::LogSoftmax => {
                let log_sum = log_sum();
                row.iter().map(|x| x - largest - log_sum).collect()
            }
            Self::OverL1Norm => over(row.iter().map(|x| x.abs()).sum()),
            Self::OverL2Norm => over(row.iter().map(|x| x * x).sum::<f64>().sqrt()),
            Self::OverLargest => over(largest),
            Self::Sum => vec![row.iter().sum()],
            Self::FirstLargest => position(row.iter().position(|&x| x == largest)),
            Self::LastLargest => position(row.iter().rposition(|&x| x == largest)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tail(steps: Vec<(Vec<usize>, ClearFunction)>) -> Tail {
        let steps = steps.into_iter().map(|(inputs, function)| TailStep { inputs, function });
        Tail { steps: steps.collect(), ..Tail::default() }
    }

    #[test]
    fn softmax_survives_huge_logits() {
        let softmax = tail(vec![(vec![0], ClearFunction::Rows(2, RowFunction::Softmax))]);
        assert_eq!(softmax.apply(vec![1e6, 1e6, -1e6, 0.0]), [0.5, 0.5, 0.0, 1.0]);
    }

    #[test]
    fn sorting_keeps_ties_in_their_order() {
        let row = [1.0, 0.0, 3.0, -0.0, 1.0];
        assert_eq!(RowFunction::FallingOrder.apply(&row), [2.0, 0.0, 4.0, 1.0, 3.0]);
        assert_eq!(RowFunction::RisingOrder.apply(&row), [1.0, 3.0, 0.0, 4.0, 2.0]);
        assert_eq!(RowFunction::Falling.apply(&row), [3.0, 1.0, 1.0, 0.0, 0.0]);
        assert_eq!(RowFunction::Rising.apply(&row), [0.0, 0.0, 1.0, 1.0, 3.0]);
    }

    #[test]
    fn a_tail_that_keeps_doubling_its_value_is_refused() {
        let doubling = tail((0..80).map(|i| (vec![i, i], ClearFunction::Sigmoid)).collect());
        assert_eq!(doubling.validate(1, 1), Err(TailError("pass the limit of 2^27 elements")));
    }

    #[test]
    fn a_class_name_cannot_drive_the_terminal() {
        let named = |name: &str| Tail { class_names: vec![name.into()], ..Tail::default() };
        assert!(named("café").validate(1, 1).is_ok());
        assert!(named("\x1b[2J").validate(1, 1).is_err());
    }

    #[test]
    fn whatever_validates_applies() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut accepted = 0;
        for _ in 0..20_000 {
            let steps = (0..random.usize(1..4)).map(|_| {
                let function = match random.u8(..6) {
                    0 => ClearFunction::Rearrange(vec![random.u32(..6), crate::NONE].into()),
                    1 => ClearFunction::Label(vec![7; random.usize(..3)]),
                    2 => ClearFunction::Rows(random.usize(..4), RowFunction::LastLargest),
                    3 => ClearFunction::Rows(random.usize(..4), RowFunction::Softmax),
                    4 => ClearFunction::Quotient,
                    _ => ClearFunction::Complement,
                };
                ((0..random.usize(..3)).map(|_| random.usize(..3)).collect(), function)
            });
            let tail = tail(steps.collect());
            let (opened, result) = (random.usize(..5), random.usize(..5));
            if tail.validate(opened, result).is_ok() {
                assert_eq!(tail.apply(vec![-1.5; opened]).len(), result, "{tail:?}");
                accepted += 1;
            }
        }
        assert!(accepted > 500);
    }
}
