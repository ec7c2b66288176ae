//! Comparisons, logic and choices, on any mix of constants and shared values.

use super::builder::{Builder, MAX_DEPTH};
use super::element::Element;
use super::error::Lowered;
use super::layout::common_shape;
use super::operand::{Contents, Data, Operand};
use packshare_model::graph::{Broadcast, ClearFunction, NONE, Operation, Value};
use packshare_model::operators::{Against, Choose, Compare, FarPadding, Rearrange, Relation};

impl Builder {
    /// Whether each element of `a` stands in `relation` to that of `b`.
    pub fn compare(&mut self, a: &Operand, relation: Relation, b: &Operand) -> Lowered<Operand> {
        let y = match (a.values(), b.values()) {
            (Some(_), Some(_)) => self.fold_pair(a, b, |a, b| relation.holds(a, b).into())?,
            (Some(_), None) => self.compare(b, relation.mirrored(), a)?,
            (None, Some(_)) => self.compare_with_constants(a, relation, b)?,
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
        let (x, thresholds) = if let Some(logits) = self.logits(x, MAX_DEPTH)? {
            // The parties compare the logits, so that the threshold stays secret.
            let logit = |p: f64| p.clamp(0.0, 1.0).ln() - (1.0 - p.clamp(0.0, 1.0)).ln();
            (logits, self.fold(constants, logit)?)
        } else if x.element == Element::Float32 {
            (x.clone(), self.fold(constants, |threshold| edge_of_float32(threshold, relation))?)
        } else {
            (x.clone(), constants.clone())
        };
        let x = self.broadcast(&x, &common_shape(&x.shape, &thresholds.shape)?)?;
        let picks = self.broadcast_table(&thresholds, &x.shape)?;
        let values = thresholds.trained().ok_or("its thresholds must be constants")?;
        let right = Against::Thresholds(Broadcast { values, picks });
        self.emit(&[&x], x.shape.clone(), Compare { left: 0, relation, right })
    }

    /// The shared values whose sigmoid `x` is, if it is one of the client's.
    fn logits(&mut self, x: &Operand, depth: usize) -> Lowered<Option<Operand>> {
        let (Contents::Data(Data::Clear(step)), Some(depth)) = (&x.contents, depth.checked_sub(1))
        else {
            return Ok(None);
        };
        self.budget.allocate(&x.shape)?;
        let (inputs, function) =
            (self.clear[*step].inputs.clone(), self.clear[*step].function.clone());
        let of = |data: Data, len: usize| Operand {
            shape: vec![len],
            contents: Contents::Data(data),
            ..x.clone()
        };
        let y = match (function, &inputs[..]) {
            (ClearFunction::Sigmoid, &[shared @ Data::Shared(_)]) => Some(of(shared, x.len())),
            (ClearFunction::Complement, &[input]) => {
                let logits = self.logits(&of(input, x.len()), depth)?;
                logits.map(|logits| self.times(&logits, -1.0)).transpose()?
            }
            (ClearFunction::Rearrange(elements), _) if !elements.has_zeros() => {
                let elements = elements.clone();
                let logits = |&input: &Data| self.logits(&of(input, self.len_of(input)), depth);
                let parts = inputs.iter().map(logits).collect::<Lowered<Option<Vec<_>>>>()?;
                let rearrange = Rearrange { inputs: (0..inputs.len()).collect(), elements };
                parts
                    .map(|parts| self.emit(&Vec::from_iter(&parts), x.shape.clone(), rearrange))
                    .transpose()?
            }
            _ => None,
        };
        Ok(y.map(|y| y.reshaped(&x.shape[..])))
    }

    /// Whether `x` is a softmax under sharing, at most moved since. It never holds a NaN.
    pub fn is_softmax(&self, x: &Operand) -> bool {
        let source = |&value: &Value| match &self.nodes[value].operation {
            Operation::Rearrange(Rearrange { inputs, .. }) if inputs.len() == 1 => Some(inputs[0]),
            _ => None,
        };
        let origin = std::iter::successors(x.node(), source).take(MAX_DEPTH).last();
        origin.is_some_and(|value| matches!(self.nodes[value].operation, Operation::Softmax(_)))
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
        // Exporters replace the NaNs of a softmax, of which there are none.
        if self.is_softmax(otherwise)
            && condition.values().is_some_and(|holds| holds.iter().all(|&holds| holds == 0.0))
        {
            return self.broadcast(otherwise, &shape);
        }
        // The other side may be a plain scalar, which has no type of the model's.
        let element = if then.is_constant() && !otherwise.is_constant() {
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
