//! Smooth functions under sharing, on any mix of constants and shared values.

use super::builder::Builder;
use super::error::{Lowered, require};
use super::layout::common_shape;
use super::operand::Operand;
use super::patterns::masks::Masked;
use packshare_model::graph::Operation;
use packshare_model::operators::{
    Activation, Curve, Divide, Normalize, Power, Softmax, SoftmaxForm,
};

impl Builder {
    pub fn activation(&mut self, x: &Operand, curve: Curve) -> Lowered<Operand> {
        self.emit(&[x], x.shape.clone(), Activation::of(0, curve))
    }

    pub fn abs(&mut self, x: &Operand) -> Lowered<Operand> {
        let positive = self.relu(x)?;
        self.linear(&[(x, -1.0), (&positive, 2.0)])
    }

    /// `x^exponent`, for an `x` that is not negative and an exponent that [`Power`] takes.
    pub fn power(&mut self, x: &Operand, exponent: f64) -> Lowered<Operand> {
        self.emit(&[x], x.shape.clone(), Power { input: 0, exponent })
    }

    pub fn reciprocal(&mut self, x: &Operand) -> Lowered<Operand> {
        if x.is_constant() {
            return self.fold(x, f64::recip);
        }
        if let Some(&Operation::Power(Power { input, exponent })) = self.operation_of(x) {
            return self.power(&self.operand(input, x), -exponent);
        }
        self.divide(&Operand::scalar(1.0).with_element(x.element), x)
    }

    /// `a / b`, where `b` is data.
    pub fn divide(&mut self, a: &Operand, b: &Operand) -> Lowered<Operand> {
        let shape = common_shape(&a.shape, &b.shape)?;
        let numerator = self.broadcast(a, &shape)?;
        if let Some(normalized) = self.as_normalization(&numerator, b, 0.5)? {
            return Ok(normalized);
        }
        // An Expand before the division must not make every copy's reciprocal be found.
        let (divisor, picks) = self.before_broadcast(b, &shape)?;
        self.emit(&[&numerator, &divisor], shape, Divide { numerator: 0, divisor: 1, picks })
    }

    /// Normalises each run of `row` elements.
    pub fn normalize(
        &mut self,
        x: &Operand,
        row: usize,
        centred: bool,
        epsilon: f64,
    ) -> Lowered<Operand> {
        require!(
            epsilon.is_finite() && epsilon >= 0.0,
            "its epsilon must be finite and not negative"
        );
        self.emit(&[x], x.shape.clone(), Normalize { input: 0, row, centred, epsilon })
    }

    /// The softmax along the last axis. Huge negative terms of `x` are taken for a mask.
    pub fn softmax(&mut self, x: &Operand) -> Lowered<Operand> {
        let (row, shape) = (x.shape[x.rank() - 1], x.shape.clone());
        let Some(Masked { finite, keep, far }) = self.split_mask(x)? else {
            return self.emit(&[x], shape, Softmax { input: 0, row, form: SoftmaxForm::Plain });
        };
        let scores = self.or_zeros(finite, &keep)?.with_element(x.element);
        self.emit(
            &[&scores, &keep],
            shape,
            Softmax {
                input: 0,
                row,
                form: SoftmaxForm::Masked { keep: 1, empty: far.empty_row() },
            },
        )
    }

    pub fn log_softmax(&mut self, x: &Operand) -> Lowered<Operand> {
        require!(
            self.split_mask(x)?.is_none(),
            "the logarithm of a masked softmax is too large for any scale; mask it afterwards"
        );
        self.emit(
            &[x],
            x.shape.clone(),
            Softmax { input: 0, row: x.shape[x.rank() - 1], form: SoftmaxForm::Log },
        )
    }
}
