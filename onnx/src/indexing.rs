//! Looking up rows at indices that are data.

use super::builder::Builder;
use super::element::Element;
use super::error::{Lowered, require};
use super::operand::Operand;
use super::operators::products::product;
use packshare_model::operators::{Lookup, OneHot};

impl Builder {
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
        let rows = match table.filters() {
            Some(values) => {
                let whole_bound = table.whole_bound();
                self.emit(
                    &[indices],
                    vec![indices.len(), row],
                    Lookup { indices: 0, table: values.clone(), row, whole_bound },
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
