//! Element-wise arithmetic with broadcasting, on any mix of constants and shared values.

use super::builder::Builder;
use super::error::Lowered;
use super::layout::common_shape;
use super::operand::Operand;
use packshare_model::graph::Broadcast;
use packshare_model::operators::{FarBound, Linear, Multiply, Offset, Rearrange, Relu, Scale};

/// A bound from this size on is left out with no further check. No value under sharing comes near it.
const UNBOUNDED: f64 = 1e18;

impl Builder {
    /// A sum of one or more tensors of one shape, with public coefficients.
    pub fn linear(&mut self, terms: &[(&Operand, f64)]) -> Lowered<Operand> {
        let inputs: Vec<&Operand> = terms.iter().map(|term| term.0).collect();
        let terms = terms.iter().map(|term| term.1).enumerate().collect();
        self.emit(&inputs, inputs[0].shape.clone(), Linear { terms })
    }

    /// `x` times a public coefficient.
    pub fn times(&mut self, x: &Operand, coefficient: f64) -> Lowered<Operand> {
        if coefficient == 1.0 { Ok(x.clone()) } else { self.linear(&[(x, coefficient)]) }
    }

    pub fn relu(&mut self, x: &Operand) -> Lowered<Operand> {
        self.emit(&[x], x.shape.clone(), Relu { input: 0 })
    }

    pub fn add(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        if let Some((x, offsets)) = self.spread_constant(a, b)? {
            return self.emit(&[&x], x.shape.clone(), Offset { input: 0, offsets });
        }
        self.plain_sum(a, b, 1.0)
    }

    pub fn subtract(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        if a.is_constant() || b.is_constant() {
            let negated = self.times(b, -1.0)?;
            return self.add(a, &negated);
        }
        self.plain_sum(a, b, -1.0)
    }

    pub fn multiply(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        let (x, factor) = constant_last(a, b);
        if let Some(scale) = self.attention_scale(x, factor) {
            return self.times(x, scale);
        }
        if let Some((x, factors)) = self.spread_constant(a, b)? {
            return self.emit(&[&x], x.shape.clone(), Scale { input: 0, factors });
        }
        if let Some(activation) = self.as_activation(a, b)? {
            return Ok(activation);
        }
        let [a, b] = self.align(a, b)?;
        for (x, factor) in [(&a, &b), (&b, &a)] {
            if let Some(normalized) = self.as_normalization(x, factor, -0.5)? {
                return Ok(normalized);
            }
        }
        self.plain_product(&a, &b)
    }

    /// `a + sign · b`, with a constant as a value of its own. It stays exact if both are whole.
    pub fn plain_sum(&mut self, a: &Operand, b: &Operand, sign: f64) -> Lowered<Operand> {
        let [a, b] = self.align(a, b)?;
        self.linear(&[(&a, 1.0), (&b, sign)])
    }

    /// `a · b`, likewise.
    pub fn plain_product(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        let [a, b] = self.align(a, b)?;
        self.emit(&[&a, &b], a.shape.clone(), Multiply { left: 0, right: 1 })
    }

    /// If one of the two is a constant: the other and that constant, both at their common shape.
    fn spread_constant(
        &mut self,
        a: &Operand,
        b: &Operand,
    ) -> Lowered<Option<(Operand, Broadcast)>> {
        let (x, constant) = constant_last(a, b);
        let Some(values) = constant.trained() else { return Ok(None) };
        let shape = common_shape(&a.shape, &b.shape)?;
        let picks = self.broadcast_table(constant, &shape)?;
        Ok(Some((self.broadcast(x, &shape)?, Broadcast { values, picks })))
    }

    pub fn max(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        self.extreme(a, b, 1.0)
    }

    pub fn min(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        self.extreme(a, b, -1.0)
    }

    /// The larger of each pair if `sign` is 1, and the smaller if it is −1.
    fn extreme(&mut self, a: &Operand, b: &Operand, sign: f64) -> Lowered<Operand> {
        if a.is_constant() && b.is_constant() {
            return self.fold_pair(a, b, |a, b| sign * f64::max(sign * a, sign * b));
        }
        let (x, bound) = constant_last(a, b);
        let x = self.broadcast(x, &common_shape(&a.shape, &b.shape)?)?;
        if bound.values().is_some_and(|bounds| bounds.iter().all(|b| sign * b <= -UNBOUNDED)) {
            return Ok(x);
        }
        let is_far = |b: f64| sign * b < 0.0 && bound.element.is_far(b);
        let Some(bounds) = bound.values().filter(|bounds| bounds.iter().any(|&b| is_far(b))) else {
            return self.clip(&x, bound, sign);
        };
        // Elements with a far bound go round the comparison, which has no room for it.
        let picks = self.broadcast_table(bound, &x.shape)?;
        let mut y = x.clone();
        if !bounds.iter().all(|&b| is_far(b)) {
            let near = self.fold(bound, |b| if is_far(b) { 0.0 } else { b })?;
            let clipped = self.clip(&x, &near, sign)?;
            let source = |(i, pick): (u32, u32)| {
                if is_far(bounds[pick as usize]) { i } else { i + x.len() as u32 }
            };
            let elements = (0..).zip(&picks).map(source).collect();
            y = self.emit(
                &[&x, &clipped],
                x.shape.clone(),
                Rearrange { inputs: vec![0, 1], elements },
            )?;
        }
        let far = bounds.iter().map(|&b| if is_far(b) { b } else { f64::INFINITY });
        let bounds = Broadcast { values: far.collect::<Vec<_>>().into(), picks };
        self.emit(&[&y], x.shape, FarBound { input: 0, bounds })
    }

    /// [`extreme`](Self::extreme), for bounds of ordinary size.
    fn clip(&mut self, x: &Operand, bound: &Operand, sign: f64) -> Lowered<Operand> {
        let difference = self.subtract(x, bound)?;
        let excess = self.relu(&difference)?;
        if sign > 0.0 { self.add(&excess, bound) } else { self.subtract(x, &excess) }
    }

    /// A function of each element of a constant.
    pub fn fold(&mut self, x: &Operand, function: impl Fn(f64) -> f64) -> Lowered<Operand> {
        self.fold_pair(x, x, |x, _| function(x))
    }

    /// A function of each pair of elements of two constants, with the first one's type.
    pub fn fold_pair(
        &mut self,
        a: &Operand,
        b: &Operand,
        function: impl Fn(f64, f64) -> f64,
    ) -> Lowered<Operand> {
        let [a, b] = self.align(a, b)?;
        let (Some(left), Some(right)) = (a.values(), b.values()) else {
            return Err(
                "it needs a constant where it is given a value computed from the input".into()
            );
        };
        self.budget.allocate(&a.shape)?;
        let values = left.iter().zip(right).map(|(&x, &y)| function(x, y)).collect();
        Ok(Operand::constant(a.shape.clone(), a.element, values))
    }
}

fn constant_last<'a>(a: &'a Operand, b: &'a Operand) -> (&'a Operand, &'a Operand) {
    if b.is_constant() { (a, b) } else { (b, a) }
}
