//! Layer, RMS and L2 normalisation, spelt as a value over the root of its own squares.

use super::single;
use crate::builder::Builder;
use crate::error::Lowered;
use crate::operand::Operand;
use packshare_model::graph::{ClearFunction, Operation, RowFunction, Value, Windows};
use packshare_model::operators::{AveragePool, Multiply, Power, Rearrange};
use packshare_plan::IndexMap;

/// The largest number that is taken for an epsilon, which is public.
const MAX_EPSILON: f64 = 1e-2;
/// A least norm up to this only guards against a row of zeros, as PyTorch's 10⁻¹² does.
const NEGLIGIBLE_NORM: f64 = 1e-11;

/// `Σ x² / divisor + epsilon` for each of some windows that share no element.
struct Squares {
    windows: Windows,
    divisor: f64,
    epsilon: f64,
}

impl Builder {
    /// If `root` is the mean or sum of the squares of `x` to this `exponent`: `x` normalised.
    pub(crate) fn as_normalization(
        &mut self,
        x: &Operand,
        root: &Operand,
        exponent: f64,
    ) -> Lowered<Option<Operand>> {
        let (Some(value), Some(_)) = (x.node(), root.node()) else { return Ok(None) };
        let mut source = root.node();
        while let Some(Operation::Rearrange(Rearrange { inputs, .. })) =
            source.map(|value| &self.nodes[value].operation)
        {
            source = inputs.first().copied().filter(|_| inputs.len() == 1);
        }
        let Some(Squares { windows, divisor, epsilon }) =
            source.and_then(|source| self.squares_of(value, source, exponent))
        else {
            return Ok(None);
        };
        let (root, picks) = self.before_broadcast(root, &x.shape)?;
        let order = windows
            .elements
            .inverse()
            .filter(|order| order.len() == x.len() && root.node() == source);
        let owns =
            |order: &IndexMap| order.iter().map(|place| place / windows.size as u32).eq(&picks);
        let Some(order) = order.filter(owns) else { return Ok(None) };

        let uncentred = self.before_centring(value, &windows, &picks);
        let (size, input) = (windows.size, self.operand(uncentred.unwrap_or(value), x));
        let rows = self.rearrange(&input, vec![x.len()], windows.elements)?;
        let y = if divisor == 1.0 && epsilon == 0.0 && uncentred.is_none() {
            self.in_the_clear(
                &[&rows],
                vec![x.len()],
                ClearFunction::Rows(size, RowFunction::OverL2Norm),
            )?
        } else {
            let ratio = divisor / size as f64;
            let y = self.normalize(&rows, size, uncentred.is_some(), epsilon * ratio)?;
            self.times(&y, ratio.sqrt())?
        };
        self.rearrange(&y, x.shape.clone(), order).map(Some)
    }

    fn squares_of(&self, x: Value, root: Value, exponent: f64) -> Option<Squares> {
        let root = self.before_least_norm(root).filter(|_| exponent > 0.0).unwrap_or(root);
        let &Operation::Power(Power { input: total, exponent: given }) =
            &self.nodes[root].operation
        else {
            return None;
        };
        let (total, epsilon) = self.before_offset(total).unwrap_or((total, 0.0));
        let Operation::AveragePool(AveragePool { input, windows, divisors }) =
            &self.nodes[total].operation
        else {
            return None;
        };
        let squares_x = matches!(self.nodes[*input].operation, Operation::Multiply(Multiply { left, right }) if [left, right] == [x; 2]);
        let is_even = divisors.iter().all(|&divisor| divisor == divisors[0]);
        (given == exponent && squares_x && is_even && (0.0..=MAX_EPSILON).contains(&epsilon))
            .then(|| Squares { windows: windows.clone(), divisor: divisors[0].into(), epsilon })
    }

    fn before_offset(&self, value: Value) -> Option<(Value, f64)> {
        let Operation::Offset(offset) = &self.nodes[value].operation else { return None };
        Some((offset.input, single(&offset.offsets)?))
    }

    /// If `value` is a norm that is raised to a negligible least value: that norm.
    fn before_least_norm(&self, value: Value) -> Option<Value> {
        let (excess, least) = self.before_offset(value)?;
        let Operation::Relu(excess) = &self.nodes[excess].operation else { return None };
        let (norm, offset) = self.before_offset(excess.input)?;
        (offset == -least && least <= NEGLIGIBLE_NORM).then_some(norm)
    }

    /// If `value` is another less the mean of its window, which `owners` names: that other.
    fn before_centring(&self, value: Value, windows: &Windows, owners: &IndexMap) -> Option<Value> {
        let Operation::Linear(difference) = &self.nodes[value].operation else { return None };
        let [(x, 1.0), (means, -1.0)] = difference.terms[..] else { return None };
        let Operation::Rearrange(Rearrange { inputs, elements }) = &self.nodes[means].operation
        else {
            return None;
        };
        let Operation::AveragePool(mean) = &self.nodes[inputs[0]].operation else { return None };
        let is_mean = mean.divisors.iter().all(|&divisor| divisor as usize == windows.size);
        (elements == owners && mean.input == x && mean.windows == *windows && is_mean).then_some(x)
    }
}
