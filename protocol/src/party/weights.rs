//! One party's shares of a model's weights.

use std::fmt;

use packshare_kernels::{Backend, Prepared};
use packshare_net::{Link, NetError};
use packshare_plan::{Op, Plan};

use crate::error::{check_canonical, check_length};
use crate::{Error, Owner};

/// Weight shares, in the form that one backend computes on.
#[derive(Default)]
pub struct WeightShares {
    /// By weight matrix: those that are convolved with, and those that are read as they are.
    filters: Vec<Option<Prepared>>,
    rows: Vec<Vec<u64>>,
}

impl WeightShares {
    /// Takes this party's shares of each of the plan's weight matrices, in row-major order.
    pub fn load(
        plan: &Plan,
        matrices: Vec<Vec<u64>>,
        backend: &dyn Backend,
    ) -> Result<Self, Error> {
        check_length("weight matrices", plan.weights.len(), matrices.len())?;
        let mut uses = vec![(false, false); matrices.len()];
        for step in &plan.steps {
            match step.op {
                Op::Weights { weights, .. } => {
                    uses.get_mut(weights as usize).ok_or_else(mismatch)?.0 = true
                }
                Op::Convolve { weights, .. } => {
                    uses.get_mut(weights as usize).ok_or_else(mismatch)?.1 = true
                }
                _ => {}
            }
        }
        let mut model = Self::default();
        for ((&[rows, columns], mut shares), (read, convolved)) in
            plan.weights.iter().zip(matrices).zip(uses)
        {
            check_length("weight shares", rows.saturating_mul(columns), shares.len())?;
            check_canonical(&shares)?;
            model.rows.push(match (read, convolved) {
                (true, true) => shares.clone(),
                (true, false) => std::mem::take(&mut shares),
                (false, _) => Vec::new(),
            });
            model
                .filters
                .push(convolved.then(|| backend.prepare(rows, columns, shares)).transpose()?);
        }
        Ok(model)
    }

    /// The filter matrices of a hand-built circuit.
    pub fn from_filters(filters: Vec<Prepared>) -> Self {
        Self { filters: filters.into_iter().map(Some).collect(), rows: Vec::new() }
    }

    pub(super) fn filters(&self, index: usize) -> Result<&Prepared, Error> {
        self.filters.get(index).and_then(Option::as_ref).ok_or_else(mismatch)
    }

    pub(super) fn row(&self, index: usize, len: usize) -> Result<&[u64], Error> {
        self.rows.get(index).map(Vec::as_slice).filter(|row| row.len() == len).ok_or_else(mismatch)
    }
}

/// Receives what an [`Owner`] yields for one party: each matrix of `shapes` in turn, in frames of
/// at most [`Owner::PIECE_WORDS`]. The caller must have checked that the matrices fit in memory.
pub async fn receive_weights(
    link: &mut Link,
    shapes: &[[usize; 2]],
) -> Result<Vec<Vec<u64>>, NetError> {
    let mut matrices = Vec::with_capacity(shapes.len());
    for [rows, columns] in shapes {
        let words = rows * columns;
        let mut shares = Vec::with_capacity(words);
        while shares.len() < words {
            shares.extend(link.receive_words(Owner::PIECE_WORDS.min(words - shares.len())).await?);
        }
        matrices.push(shares);
    }
    Ok(matrices)
}

fn mismatch() -> Error {
    Error::Plan("the weight shares belong to another model".to_owned())
}

impl fmt::Debug for WeightShares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WeightShares({} matrices)", self.filters.len())
    }
}
