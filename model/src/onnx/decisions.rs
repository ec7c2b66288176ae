//! Comparisons, logic and choices, on any mix of constants and shared values.

use super::builder::{Builder, MAX_DEPTH};
use super::element::Element;
use super::error::Lowered;
use super::layout::common_shape;
use super::operand::{Data, Operand, Source};
use crate::graph::{Broadcast, ClearFunction, NONE};
use crate::operators::{Against, Choose, Compare, FarPadding, Rearrange, Relation};

const NOT_OF_A_SIGMOID: &str = "of the values that the client computes in the clear, only a sigmoid can be compared, and only with a constant";

impl Builder {
    /// Whether each element of `a` stands in `relation` to that of `b`.
    pub fn compare(&mut self, a: &Operand, relation: Relation, b: &Operand) -> Lowered<Operand> {
        let y = match (a.values(), b.values()) {
            (Some(_), Some(_)) => self.fold_pair(a, b, |a, b| relation.holds(a, b).into())?,
            (Some(_), None) => self.compare(b, relation.mirrored(), a)?,
            (None, Some(_)) => self.compare_with_constants(a, relation, b)?,
            (None, None) if a.is_clear() || b.is_clear() => return Err(NOT_OF_A_SIGMOID.into()),
            (None, None) => {
                let [a, b] = self.align(a, b)?;
                self.emit(
                    &[&a, &b],
                    a.shape.clone(),
                    Compare { left: 0, relation, right: Against::Value(1) },
                )?
            }
        };
        Ok(y.with_element(Element::Bool))
    }

    fn compare_with_constants(
        &mut self,
        x: &Operand,
        relation: Relation,
        constants: &Operand,
    ) -> Lowered<Operand> {
        let (x, thresholds) = if x.is_clear() {
            // The parties compare the logits, so that the threshold stays secret.
            let logit = |p: f64| p.clamp(0.0, 1.0).ln() - (1.0 - p.clamp(0.0, 1.0)).ln();
            (self.logits(x, MAX_DEPTH)?, self.fold(constants, logit)?)
        } else if x.element == Element::Float32 {
            (x.clone(), self.fold(constants, |threshold| edge_of_float32(threshold, relation))?)
        } else {
            (x.clone(), constants.clone())
        };
        let x = self.broadcast(&x, &common_shape(&x.shape, &thresholds.shape)?)?;
        let picks = self.broadcast_table(&thresholds, &x.shape)?;
        let values = thresholds.trained().ok_or(NOT_OF_A_SIGMOID)?;
        let right = Against::Thresholds(Broadcast { values, picks });
        self.emit(&[&x], x.shape.clone(), Compare { left: 0, relation, right })
    }

    /// The shared values whose sigmoid the client's `x` is.
    fn logits(&mut self, x: &Operand, depth: usize) -> Lowered<Operand> {
        let (Source::Data(Data::Clear(step)), Some(depth)) = (&x.source, depth.checked_sub(1))
        else {
            return Err(NOT_OF_A_SIGMOID.into());
        };
        self.budget.allocate(&x.shape)?;
        let (inputs, function) = self.clear[*step].clone();
        let of = |data: Data, len: usize| Operand {
            shape: vec![len],
            source: Source::Data(data),
            ..x.clone()
        };
        let y = match (function, &inputs[..]) {
            (ClearFunction::Sigmoid, &[shared @ Data::Shared(_)]) => of(shared, x.len()),
            (ClearFunction::Complement, &[input]) => {
                let logits = self.logits(&of(input, x.len()), depth)?;
                self.times(&logits, -1.0)?
            }
            (ClearFunction::Rearrange(elements), _) if !elements.contains(&NONE) => {
                let logits = |&input: &Data| self.logits(&of(input, self.len_of(input)), depth);
                let parts = inputs.iter().map(logits).collect::<Lowered<Vec<_>>>()?;
                let rearrange = Rearrange { inputs: (0..parts.len()).collect(), elements };
                self.emit(&Vec::from_iter(&parts), x.shape.clone(), rearrange)?
            }
            _ => return Err(NOT_OF_A_SIGMOID.into()),
        };
        Ok(y.reshaped(&x.shape[..]))
    }

    pub fn equal(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        let at_least = self.compare(a, Relation::GreaterOrEqual, b)?;
        let at_most = self.compare(a, Relation::LessOrEqual, b)?;
        self.and(&at_least, &at_most)
    }

    /// Booleans as exact zeros and ones, which they no longer are after a max-pool, say.
    fn bits(&mut self, x: &Operand) -> Lowered<Operand> {
        if self.whole_bound(x) == Some(1.0) {
            return Ok(x.clone());
        }
        self.compare(x, Relation::Greater, &Operand::scalar(0.5))
    }

    pub fn and(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        self.choose(a, b, &boolean(false))
    }

    pub fn or(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        self.choose(a, &boolean(true), b)
    }

    pub fn not(&mut self, x: &Operand) -> Lowered<Operand> {
        self.choose(x, &boolean(false), &boolean(true))
    }

    /// `then` where `condition` holds, and `otherwise` elsewhere.
    pub fn choose(
        &mut self,
        condition: &Operand,
        then: &Operand,
        otherwise: &Operand,
    ) -> Lowered<Operand> {
        let shape = common_shape(&condition.shape, &common_shape(&then.shape, &otherwise.shape)?)?;
        // The other side may be a plain scalar, which has no type of the model's.
        let element = if then.values().is_some() && otherwise.values().is_none() {
            otherwise.element
        } else {
            then.element
        };
        let condition = self.bits(condition)?;
        let condition = self.broadcast(&condition, &shape)?;
        for (x, other, holds) in [(then, otherwise, 1.0), (otherwise, then, 0.0)] {
            if let (Some(mask), None, Some(&[value])) =
                (condition.values(), x.values(), other.values())
                && other.element.is_far(value)
            {
                let x = self.broadcast(x, &shape)?;
                let kept = (0..).zip(mask).map(|(i, &mask)| if mask == holds { i } else { NONE });
                let kept = self.emit(&[&x], shape.clone(), Rearrange::of(0, kept.collect()))?;
                let is_padding = mask.iter().map(|&mask| mask != holds).collect();
                return self.emit(&[&kept], shape, FarPadding { input: 0, is_padding, value });
            }
        }
        let (then, otherwise) = (self.broadcast(then, &shape)?, self.broadcast(otherwise, &shape)?);
        let y = self.emit(
            &[&condition, &then, &otherwise],
            shape,
            Choose { condition: 0, then: 1, otherwise: 2 },
        )?;
        Ok(y.with_element(element))
    }
}

fn boolean(value: bool) -> Operand {
    Operand::constant(Vec::new(), Element::Bool, vec![value.into()])
}

/// The threshold that an exact number must be compared with, for the answer that it would get
/// once rounded to float32. A table's 5.1 then equals the model's 5.1, which is 5.0999999.
fn edge_of_float32(threshold: f64, relation: Relation) -> f64 {
    let at = threshold as f32;
    let neighbour = match relation {
        Relation::Less | Relation::GreaterOrEqual => at.next_down(),
        Relation::LessOrEqual | Relation::Greater => at.next_up(),
    };
    f64::from(at).midpoint(neighbour.into())
}
