//! Whole numbers under sharing: arithmetic on them, and their use as indices.

use super::builder::Builder;
use super::element::Element;
use super::error::{Lowered, require};
use super::operand::Operand;
use super::operators::products::product;
use crate::operators::{Lookup, Multiply, OneHot};

impl Builder {
    /// `a + sign · b`, which stays exact if both are whole.
    pub fn whole_sum(&mut self, a: &Operand, b: &Operand, sign: f64) -> Lowered<Operand> {
        let [a, b] = self.align(a, b)?;
        self.linear(&[(&a, 1.0), (&b, sign)])
    }

    /// `a · b`, likewise.
    pub fn whole_product(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        let [a, b] = self.align(a, b)?;
        self.emit(&[&a, &b], a.shape.clone(), Multiply { left: 0, right: 1 })
    }

    /// `x` at the positions along `axis` that the data `indices` lists.
    pub fn look_up(&mut self, x: &Operand, axis: usize, indices: &Operand) -> Lowered<Operand> {
        let indices = &self.under_sharing(indices)?;
        require!(
            self.whole_bound(indices).is_some(),
            "its indices must be integers that no rounding has touched"
        );
        require!(
            x.len() > 0 && x.element != Element::Text,
            "it needs a table of numbers that is not empty"
        );
        let order: Vec<usize> =
            [axis].into_iter().chain((0..x.rank()).filter(|&other| other != axis)).collect();
        let (size, row) = (x.shape[axis], x.len() / x.shape[axis]);
        // The parties hold a one-hot row for each index, whichever way the table is read.
        self.budget.allocate(&[indices.len(), size])?;
        let table = self.transpose(x, &order)?.reshaped([size, row]);
        let rows = match table.trained() {
            Some(values) => {
                let whole_bound = (!x.element.is_float())
                    .then(|| values.iter().map(|x| x.abs()).fold(1.0, f64::max));
                self.emit(
                    &[indices],
                    vec![indices.len(), row],
                    Lookup { indices: 0, table: values, row, whole_bound },
                )?
            }
            None => {
                let chosen =
                    self.emit(&[indices], vec![indices.len(), size], OneHot { indices: 0, size })?;
                product(self, &chosen, &table)?
            }
        };
        let (before, after) =
            (x.shape[..axis].iter().product(), x.shape[axis + 1..].iter().product());
        let y = self.transpose(&rows.reshaped([indices.len(), before, after]), &[1, 0, 2])?;
        Ok(y.reshaped([&x.shape[..axis], &indices.shape, &x.shape[axis + 1..]].concat())
            .with_element(x.element))
    }
}
