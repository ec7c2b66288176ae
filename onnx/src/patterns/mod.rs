//! Recognising functions that an exporter has spelt out in simpler operators.
//!
//! Each pattern is tried when its last operator arrives, and looks back through the graph so far.
//! The nodes that it replaces are left for the graph to drop as unused. A spelling that is not
//! recognised still runs, only at a higher cost.

mod activations;
mod attention;
pub(super) mod masks;
mod normalization;

use super::builder::Builder;
use super::error::Lowered;
use super::operand::{Contents, Data, Operand};
use packshare_model::graph::{Broadcast, NONE, Operation, Value};
use packshare_model::operators::Rearrange;
use packshare_plan::IndexMap;

impl Builder {
    /// What computes `x`, if that is under sharing.
    pub(super) fn operation_of(&self, x: &Operand) -> Option<&Operation> {
        Some(&self.nodes[x.node()?].operation)
    }

    /// A node's result with the type of `like`, and with its shape if that fits.
    pub(super) fn operand(&self, value: Value, like: &Operand) -> Operand {
        let len = self.nodes[value].len;
        let shape = if len == like.len() { like.shape.clone() } else { vec![len] };
        Operand { shape, element: like.element, contents: Contents::Data(Data::Shared(value)) }
    }

    /// The value that `x` only repeats or moves, and its element for each of `shape`.
    pub(super) fn before_broadcast(
        &mut self,
        x: &Operand,
        shape: &[usize],
    ) -> Lowered<(Operand, IndexMap)> {
        let (mut x, mut picks) = (x.clone(), self.broadcast_table(x, shape)?);
        while let Some(Operation::Rearrange(Rearrange { inputs, elements })) = self.operation_of(&x)
            && let [source] = inputs[..]
            && is_repetition(elements, self.nodes[source].len)
        {
            picks = elements.pick(&picks);
            x = self.operand(source, &x);
            self.budget.spend(picks.len())?;
        }
        Ok((x, picks))
    }
}

/// Whether a map takes each of `len` elements at least once, and adds no zero.
fn is_repetition(elements: &IndexMap, len: usize) -> bool {
    takes_all(elements, len) && !elements.has_zeros()
}

/// Whether a map takes each of `len` elements at least once.
fn takes_all(elements: &IndexMap, len: usize) -> bool {
    let mut is_taken = vec![false; len];
    elements
        .iter()
        .filter(|&element| element != NONE)
        .for_each(|element| is_taken[element as usize] = true);
    !is_taken.contains(&false)
}

/// The one number of a broadcast, if the model stores only one.
fn single(numbers: &Broadcast) -> Option<f64> {
    (numbers.values.len() == 1).then(|| numbers.values[0])
}
