//! Taking work back from the client.
//!
//! A softmax, a sigmoid and the like first go to the client, where they cost nothing. If the model
//! then goes on with something that the client cannot do, the parties compute them instead.

use super::builder::Builder;
use super::element::Element;
use super::error::{Lowered, require};
use super::operand::{Contents, Data, Operand};
use super::operators::top_k::top_of_rows;
use packshare_model::graph::{ClearFunction, RowFunction, Windows};
use packshare_model::operators::{AveragePool, Curve, Exp, MaxPool, Rearrange};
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

    /// Whether the client would learn the operand of a tanh or an exponential to get `x`. Such
    /// functions often come in the middle of a model, of which only a part is then kept.
    pub(super) fn may_hide_more(&self, x: &Operand) -> bool {
        matches!(x.contents, Contents::Data(Data::Clear(step)) if self.clear[step].follows_inner_function)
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
        let inputs: Vec<Data> =
            inputs.into_iter().map(|input| self.what_to_rank(input, &function)).collect();
        let parts = inputs.into_iter().map(|input| self.taken_back(input, like, depth - 1));
        let parts = parts.collect::<Lowered<Vec<Operand>>>()?;
        let reader = std::mem::replace(&mut self.layer, self.clear[step].layer.clone());
        let y = self.apply_under_sharing(function, &parts);
        self.layer = reader;
        let y = y?.reshaped([self.clear[step].len]);
        Ok(self.clear[step].under_sharing.insert(y).clone())
    }

    /// If `reader` asks only for the order in each row of `data`, a value with the same order that
    /// has not been through a rising function. Where such a function is flat, rounding would decide.
    fn what_to_rank(&self, mut data: Data, reader: &ClearFunction) -> Data {
        use RowFunction::{
            FallingOrder, FirstLargest, LastLargest, LogSoftmax, RisingOrder, Softmax,
        };
        let &ClearFunction::Rows(size, FirstLargest | LastLargest | FallingOrder | RisingOrder) =
            reader
        else {
            return data;
        };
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
            ClearFunction::Rows(size, function) => {
                self.rows_under_sharing(function, &x.reshaped([x.len() / size, size]))
            }
            ClearFunction::Round | ClearFunction::Constant(_) => {
                unreachable!("only an output is rounded")
            }
        }
    }

    fn rows_under_sharing(&mut self, function: RowFunction, x: &Operand) -> Lowered<Operand> {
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
                let [values, positions] = top_of_rows(self, &signed, size)?;
                match function {
                    RowFunction::Falling | RowFunction::Rising => self.times(&values, sign),
                    _ => Ok(positions),
                }
            }
        }
    }
}
