//! Attention's division by the root of a head's size.
//!
//! A model stores that factor like a weight. But it follows from the shapes, so it can be public,
//! and then it costs nothing.

use super::single;
use crate::builder::Builder;
use crate::operand::Operand;
use packshare_model::graph::Operation;

/// `1 / √size`, if `factor` is that but for float32's rounding.
fn as_attention_scale(factor: f64, size: usize) -> Option<f64> {
    let scale = (size as f64).sqrt().recip();
    ((factor / scale - 1.0).abs() < 1e-6).then_some(scale)
}

impl Builder {
    /// The factors of a matrix product over `size` terms without attention's scale, and that scale.
    pub(crate) fn without_attention_scale(
        &self,
        factors: [&Operand; 2],
        size: usize,
    ) -> ([Operand; 2], f64) {
        let unscaled = factors.map(|x| {
            match self.operation_of(x) {
                Some(Operation::Scale(scale)) => {
                    single(&scale.factors).map(|factor| (self.operand(scale.input, x), factor))
                }
                _ => None,
            }
            .unwrap_or_else(|| (x.clone(), 1.0))
        });
        match as_attention_scale(unscaled[0].1 * unscaled[1].1, size) {
            Some(scale) => (unscaled.map(|(x, _)| x), scale),
            None => (factors.map(Operand::clone), 1.0),
        }
    }

    /// If `x` is a matrix product and `factor` is attention's scale for it: that scale.
    pub(crate) fn attention_scale(&self, x: &Operand, factor: &Operand) -> Option<f64> {
        let (Operation::MatMul(product), &[value]) = (self.operation_of(x)?, factor.values()?)
        else {
            return None;
        };
        as_attention_scale(value, product.shape[1]).filter(|_| factor.rank() <= x.rank())
    }
}
