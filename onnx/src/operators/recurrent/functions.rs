//! The activations of a recurrent layer, applied in as few calls as can be.

use super::Cell;
use crate::operators::activations::{elu_of, softsign};
use crate::operators::elementwise::{ramp, with_negative_slope};
use crate::operators::prelude::*;
use packshare_model::graph::{Broadcast, NONE};
use packshare_model::operators::{Curve, Offset};

/// An activation that a node may name.
#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    Sigmoid,
    Tanh,
    Softplus,
    Relu,
    LeakyRelu(f64),
    Elu(f64),
    HardSigmoid(f64, f64),
    Softsign,
}

impl Function {
    fn apply(self, builder: &mut Builder, x: &Operand) -> Lowered<Operand> {
        match self {
            Self::Sigmoid => builder.activation(x, Curve::SIGMOID),
            Self::Tanh => builder.activation(x, Curve::TANH),
            Self::Softplus => builder.activation(x, Curve::SOFTPLUS),
            Self::Relu => builder.relu(x),
            Self::LeakyRelu(slope) => with_negative_slope(builder, x, slope),
            Self::Elu(alpha) => elu_of(builder, x, alpha),
            Self::HardSigmoid(slope, intercept) => ramp(builder, x, slope, intercept),
            Self::Softsign => softsign(builder, x),
        }
    }
}

/// The activations of each direction in turn.
pub fn named_by(call: &Call, cell: Cell, directions: usize) -> Lowered<Vec<Function>> {
    let defaults = cell.default_functions().repeat(directions);
    let Some(names) = call.strings("activations")? else { return Ok(defaults) };
    require!(names.len() >= defaults.len(), "it needs {} activations", defaults.len());
    let numbers = |name| -> Lowered<_> {
        Ok(call
            .floats(name)?
            .and_then(|given| Some(given.values()?.to_vec()))
            .unwrap_or_default()
            .into_iter())
    };
    let (mut alphas, mut betas) = (numbers("activation_alpha")?, numbers("activation_beta")?);
    require!(
        alphas.clone().chain(betas.clone()).all(f64::is_finite),
        "its activations' alphas and betas must be finite"
    );
    let function = |name: &[u8]| {
        Ok(match &name.to_ascii_lowercase()[..] {
            b"sigmoid" => Function::Sigmoid,
            b"tanh" => Function::Tanh,
            b"softplus" => Function::Softplus,
            b"relu" => Function::Relu,
            b"softsign" => Function::Softsign,
            b"leakyrelu" => Function::LeakyRelu(alphas.next().unwrap_or(0.01)),
            b"elu" => Function::Elu(alphas.next().unwrap_or(1.0)),
            b"hardsigmoid" => Function::HardSigmoid(alphas.next().unwrap_or(0.2), betas.next().unwrap_or(0.5)),
            _ => return Err("its activations may be Sigmoid, Tanh, Relu, LeakyRelu, Elu, HardSigmoid, Softplus or Softsign".into()),
        })
    };
    names[..defaults.len()].iter().map(|name| &name[..]).map(function).collect()
}

/// Cuts each sample of `x` into equal parts, one for each of `functions`, and applies them.
pub fn apply(builder: &mut Builder, x: &Operand, functions: &[Function]) -> Lowered<Operand> {
    if functions.iter().all(|&function| function == functions[0]) {
        return functions[0].apply(builder, x);
    }
    let parts = x.reshaped([x.shape[0], functions.len(), x.len() / x.shape[0] / functions.len()]);
    let is_logistic = |function: Function| matches!(function, Function::Sigmoid | Function::Tanh);
    if functions.iter().copied().all(is_logistic) {
        return Ok(sigmoid_and_tanh(builder, &parts, functions)?.reshaped(&x.shape[..]));
    }
    // The parts that can share a call with the first, and then the others.
    let (first, others): (Vec<usize>, Vec<usize>) = (0..functions.len()).partition(|&part| {
        functions[part] == functions[0] || is_logistic(functions[part]) && is_logistic(functions[0])
    });
    let mut results = Vec::new();
    for chosen in [&first, &others] {
        let operand = builder.pick_along(&parts, 1, chosen.len(), |i| chosen[i])?;
        let functions = Vec::from_iter(chosen.iter().map(|&part| functions[part]));
        results.push(apply(builder, &operand, &functions)?);
    }
    let joined = builder.concatenate(&Vec::from_iter(&results), 1)?;
    let mut places = vec![0; functions.len()];
    first.iter().chain(&others).enumerate().for_each(|(place, &part)| places[part] = place);
    Ok(builder.pick_along(&joined, 1, places.len(), |part| places[part])?.reshaped(&x.shape[..]))
}

/// Both in one call, since `tanh(x) = 2 · sigmoid(2x) − 1`. `parts` is `[batch, function, _]`.
fn sigmoid_and_tanh(
    builder: &mut Builder,
    parts: &Operand,
    functions: &[Function],
) -> Lowered<Operand> {
    let (shape, strides) = (&parts.shape, parts.strides());
    let of_tanh = builder.table(shape, |axis, i| {
        (axis != 1 || functions[i] == Function::Tanh).then(|| i * strides[axis])
    })?;
    let doubled_for_tanh = |builder: &mut Builder, x: &Operand| {
        let again = builder.rearrange(x, shape.clone(), of_tanh.clone())?;
        builder.plain_sum(x, &again, 1.0)
    };
    let operand = doubled_for_tanh(builder, parts)?;
    let sigmoids = builder.activation(&operand, Curve::SIGMOID)?;
    let y = doubled_for_tanh(builder, &sigmoids)?;
    let picks = of_tanh.iter().map(|element| u32::from(element != NONE)).collect();
    let offsets = Broadcast { values: vec![0.0, -1.0].into(), picks };
    builder.emit(&[&y], shape.clone(), Offset { input: 0, offsets })
}
