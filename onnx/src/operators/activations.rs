//! Smooth functions of each element.

use super::prelude::*;
use packshare_model::graph::ClearFunction;
use packshare_model::operators::{Activation, Curve, Log};

/// The constants of Selu, as ONNX gives them in float32.
const SELU_ALPHA: f32 = 1.673_263_2;
const SELU_GAMMA: f32 = 1.050_701;

pub fn curve(builder: &mut Builder, call: &Call, curve: Curve) -> Lowered<Operand> {
    builder.activation(call.real(0)?, curve)
}

/// A function that the client computes if the model ends with it.
pub fn ending(builder: &mut Builder, call: &Call, function: ClearFunction) -> Lowered<Operand> {
    let x = call.real(0)?;
    builder.in_the_clear(&[x], x.shape.clone(), function)
}

pub fn gelu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    curve(
        builder,
        call,
        if call.text("approximate")? == b"tanh" { Curve::GELU_TANH } else { Curve::GELU },
    )
}

pub fn swish(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, alpha) = (call.real(0)?, call.float("alpha")?.unwrap_or(1.0));
    if alpha == 0.0 {
        return builder.times(x, 0.5);
    }
    stretched(builder, x, Curve::SILU, alpha.recip())
}

pub fn elu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    elu_of(builder, call.real(0)?, call.float("alpha")?.unwrap_or(1.0))
}

pub fn elu_of(builder: &mut Builder, x: &Operand, alpha: f64) -> Lowered<Operand> {
    builder.emit(
        &[x],
        x.shape.clone(),
        Activation { negative_gain: alpha, ..Activation::of(0, Curve::ELU) },
    )
}

pub fn selu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let y = elu_of(builder, call.real(0)?, call.float("alpha")?.unwrap_or(SELU_ALPHA.into()))?;
    builder.times(&y, call.float("gamma")?.unwrap_or(SELU_GAMMA.into()))
}

pub fn celu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let alpha = call.float("alpha")?.unwrap_or(1.0);
    require!(alpha > 0.0, "its alpha must be positive");
    stretched(builder, call.real(0)?, Curve::ELU, alpha)
}

/// `scale · curve(x / scale)`.
fn stretched(builder: &mut Builder, x: &Operand, curve: Curve, scale: f64) -> Lowered<Operand> {
    let x = builder.times(x, scale.recip())?;
    let y = builder.activation(&x, curve)?;
    builder.times(&y, scale)
}

/// It nears its limits too slowly for a few polynomials, so it is a division.
pub fn softsign(builder: &mut Builder, x: &Operand) -> Lowered<Operand> {
    let size = builder.abs(x)?;
    let divisor = builder.add(&size, &Operand::scalar(1.0))?;
    builder.divide(x, &divisor)
}

pub fn log(builder: &mut Builder, x: &Operand) -> Lowered<Operand> {
    builder.emit(&[x], x.shape.clone(), Log { input: 0 })
}
