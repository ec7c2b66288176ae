//! Taking work back from the client.
//!
//! A softmax, a sigmoid and the like first go to the client, where they cost nothing. If the model
//! then goes on with something that the client cannot do, or the outputs do not determine what they
//! read, the parties compute them instead.

use std::collections::HashSet;

use super::builder::Builder;
use super::element::Element;
use super::error::{Lowered, require};
use super::operand::{Contents, Data, Operand};
use super::operators::top_k::top_of_rows;
use packshare_model::graph::{ClearFunction, NONE, RowFunction, Windows};
use packshare_model::operators::{AveragePool, Curve, Exp, MaxPool, Rearrange};
use packshare_model::planner::same_order;
use packshare_plan::IndexMap;

/// The most steps of the client that may lead up to one that is taken back.
const MAX_DEPTH: usize = 256;

impl Builder {
    /// `x`, computed by the parties if it was the client's.
    pub fn under_sharing(&mut self, x: &Operand) -> Lowered<Operand> {
        match x.contents {
            Contents::Data(data @ Data::Clear(_)) => {
                Ok(Operand { contents: self.taken_back(data, x, MAX_DEPTH)?.contents, ..x.clone() })
            }
            _ => Ok(x.clone()),
        }
    }

    /// `data` as a vector under sharing, with the type of `like`.
    fn taken_back(&mut self, data: Data, like: &Operand, depth: usize) -> Lowered<Operand> {
        let Data::Clear(step) = data else {
            return Ok(Operand {
                shape: vec![self.len_of(data)],
                contents: Contents::Data(data),
                ..like.clone()
            });
        };
        if let Some(known) = &self.clear[step].under_sharing {
            return Ok(known.clone());
        }
        require!(
            depth > 0,
            "more than {MAX_DEPTH} softmaxes, sigmoids and moves in a row lead up to it"
        );
        let (inputs, function) =
            (self.clear[step].inputs.clone(), self.clear[step].function.clone());
        let reader = std::mem::replace(&mut self.layer, self.clear[step].layer.clone());
        let y = match function {
            // A division raises the alarm on a small row long before a normalisation does.
            ClearFunction::Rows(size, RowFunction::OverL2Norm)
                if self.clear[step].magnifies_rounding =>
            {
                self.rows_to_read(inputs[0], size, RowFunction::OverL2Norm, like, depth - 1)
                    .and_then(|x| self.rows_under_sharing(RowFunction::OverL1Norm, &x, size))
                    .and_then(|x| self.rows_under_sharing(RowFunction::OverL2Norm, &x, size))
            }
            ClearFunction::Rows(size, function) => {
                let count = self.clear[step].ranks_read.unwrap_or(size);
                self.rows_to_read(inputs[0], size, function, like, depth - 1)
                    .and_then(|x| self.rows_under_sharing(function, &x, count))
            }
            _ => (inputs.into_iter().map(|input| self.taken_back(input, like, depth - 1)))
                .collect::<Lowered<Vec<Operand>>>()
                .and_then(|parts| self.apply_under_sharing(function, &parts)),
        };
        self.layer = reader;
        let y = y?.reshaped([self.clear[step].len]);
        Ok(self.clear[step].under_sharing.insert(y).clone())
    }

    /// The rows of `data` under sharing. If `reader` asks only for the order in each, they may be
    /// others with the same order.
    fn rows_to_read(
        &mut self,
        data: Data,
        size: usize,
        reader: RowFunction,
        like: &Operand,
        depth: usize,
    ) -> Lowered<Operand> {
        use RowFunction::{Falling, FallingOrder, FirstLargest, LastLargest, Rising, RisingOrder};
        let shape = [self.len_of(data) / size, size];
        let is_ranked = matches!(reader, FirstLargest | LastLargest | FallingOrder | RisingOrder);
        let source = if is_ranked { self.before_rising_functions(data, size) } else { data };
        if is_ranked && let Some(scores) = self.with_the_same_order(source, size, like)? {
            return Ok(scores.reshaped(shape));
        }
        let padding = self.far_padding_in(source);
        if padding.is_empty() || !(is_ranked || matches!(reader, Falling | Rising)) {
            return Ok(self.taken_back(source, like, depth)?.reshaped(shape));
        }
        // No scale holds the padding beside the scores, but a softmax takes it for a mask.
        require!(
            padding.iter().all(|&value| value < 0.0),
            "far positive padding cannot be ranked under sharing"
        );
        let x = self.taken_back(data, like, depth)?.reshaped(shape);
        if source != data {
            return Ok(x);
        }
        require!(
            matches!(reader, FirstLargest | LastLargest),
            "far padding cannot be sorted under sharing; put a softmax before the TopK"
        );
        self.softmax(&x)
    }

    /// The values of the far padding that the client has at most moved to get `data`.
    fn far_padding_in(&self, data: Data) -> Vec<f64> {
        let (mut pending, mut seen, mut values) = (vec![data], HashSet::new(), Vec::new());
        while let Some(data) = pending.pop() {
            let Data::Clear(step) = data else { continue };
            match self.clear[step].function {
                _ if !seen.insert(step) => {}
                ClearFunction::Constant(value) => values.push(value),
                ClearFunction::Rearrange(_) => pending.extend(&self.clear[step].inputs),
                _ => {}
            }
        }
        values
    }

    /// Shared scores with the order that each row of the client's `data` has, if there are any.
    fn with_the_same_order(
        &mut self,
        data: Data,
        size: usize,
        like: &Operand,
    ) -> Lowered<Option<Operand>> {
        let needs = self.needs(&[data]);
        if needs.steps.is_empty() {
            return Ok(None);
        }
        self.spend_on(&needs)?;
        let len = self.shared_len(&needs);
        let Some([kept, negated]) = same_order(&self.tail(&needs, &vec![true; len]), len, size)
        else {
            return Ok(None);
        };
        let parts = Vec::from_iter(needs.groups[0].iter().map(|&value| self.operand(value, like)));
        let mut pick = |elements: IndexMap| {
            let shape = vec![elements.len()];
            self.emit(
                &Vec::from_iter(&parts),
                shape,
                Rearrange { inputs: (0..parts.len()).collect(), elements },
            )
        };
        let kept = pick(kept)?;
        if negated.iter().all(|element| element == NONE) {
            return Ok(Some(kept));
        }
        let negated = pick(negated)?;
        self.linear(&[(&kept, 1.0), (&negated, -1.0)]).map(Some)
    }

    /// `data` before any rising functions of its rows. Where those are flat, rounding would rank them.
    fn before_rising_functions(&self, mut data: Data, size: usize) -> Data {
        use RowFunction::{LogSoftmax, Softmax};
        while let Data::Clear(step) = data {
            match self.clear[step].function {
                ClearFunction::Sigmoid | ClearFunction::Tanh | ClearFunction::Exp => {}
                ClearFunction::Rows(own, Softmax | LogSoftmax) if own == size => {}
                _ => break,
            }
            data = self.clear[step].inputs[0];
        }
        data
    }

    fn apply_under_sharing(
        &mut self,
        function: ClearFunction,
        parts: &[Operand],
    ) -> Lowered<Operand> {
        let x = match (&function, parts) {
            (&ClearFunction::Constant(value), _) => return Ok(Operand::scalar(value)),
            (_, parts) => &parts[0],
        };
        match function {
            ClearFunction::Rearrange(elements) => {
                let (shape, elements) = (vec![elements.len()], elements.clone());
                self.emit(
                    &Vec::from_iter(parts),
                    shape,
                    Rearrange { inputs: (0..parts.len()).collect(), elements },
                )
            }
            ClearFunction::Sigmoid => self.activation(x, Curve::SIGMOID),
            ClearFunction::Tanh => self.activation(x, Curve::TANH),
            ClearFunction::Exp => self.emit(&[x], x.shape.clone(), Exp { input: 0 }),
            ClearFunction::Complement => {
                self.subtract(&Operand::scalar(1.0).with_element(x.element), x)
            }
            ClearFunction::Abs => self.abs(x),
            ClearFunction::Quotient => self.divide(x, &parts[1]),
            ClearFunction::Label(labels) => {
                let labels =
                    Operand::vector(Element::INT64, labels.iter().map(|&label| label as f64));
                self.look_up(&labels, 0, x)
            }
            ClearFunction::Round => Ok(x.clone()),
            ClearFunction::Rows(..) | ClearFunction::Constant(_) => unreachable!("handled before"),
        }
    }

    /// Of a sorted row, only the first `count` elements are found, and the others are 0.
    fn rows_under_sharing(
        &mut self,
        function: RowFunction,
        x: &Operand,
        count: usize,
    ) -> Lowered<Operand> {
        let (rows, size) = (x.shape[0], x.shape[1]);
        let windows = || Windows { size, elements: IndexMap::identity(x.len()) };
        let sums = || AveragePool { input: 0, windows: windows(), divisors: vec![1; rows] };
        match function {
            RowFunction::Softmax => self.softmax(x),
            RowFunction::LogSoftmax => self.log_softmax(x),
            RowFunction::Sum => self.emit(&[x], vec![rows], sums()),
            RowFunction::OverL2Norm => {
                let y = self.normalize(x, size, false, 0.0)?;
                self.times(&y, (size as f64).sqrt().recip())
            }
            RowFunction::OverL1Norm => {
                let sizes = self.abs(x)?;
                let norms = self.emit(&[&sizes], vec![rows, 1], sums())?;
                self.divide(x, &norms)
            }
            RowFunction::OverLargest => {
                let largest =
                    self.emit(&[x], vec![rows, 1], MaxPool { input: 0, windows: windows() })?;
                self.divide(x, &largest)
            }
            RowFunction::FirstLargest => Ok(top_of_rows(self, x, 1)?[1].clone()),
            RowFunction::LastLargest => {
                let reversed = self.pick_along(x, 1, size, |i| size - 1 - i)?;
                let [_, from_the_end] = top_of_rows(self, &reversed, 1)?;
                let last = Operand::vector(Element::INT64, [(size - 1) as f64]);
                self.plain_sum(&last, &from_the_end, -1.0)
            }
            RowFunction::FallingOrder
            | RowFunction::Falling
            | RowFunction::RisingOrder
            | RowFunction::Rising => {
                let sign = if matches!(function, RowFunction::FallingOrder | RowFunction::Falling) {
                    1.0
                } else {
                    -1.0
                };
                let signed = self.times(x, sign)?;
                let [values, positions] = top_of_rows(self, &signed, count)?;
                let first = match function {
                    RowFunction::Falling | RowFunction::Rising => self.times(&values, sign)?,
                    _ => positions,
                };
                self.pick(&first, vec![rows, size], |axis, i| (axis == 0 || i < count).then_some(i))
            }
        }
    }
}
