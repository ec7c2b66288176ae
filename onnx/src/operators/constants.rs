//! Constants, and the shape arithmetic that exporters leave in a model.

use super::prelude::*;
use crate::call::missing;
use crate::element::Element;
use crate::stored;

pub fn constant(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (element, single) = match (call.float("value_float")?, call.int("value_int")?) {
        (Some(value), _) => (Element::Float32, Some(value)),
        (_, value) => (Element::INT64, value.map(|value| value as f64)),
    };
    let single = single.map(|value| Operand::constant(Vec::new(), element, vec![value]));
    let ints = call.ints("value_ints")?;
    let ints = ints.map(|ints| Operand::vector(Element::INT64, ints.iter().map(|&x| x as f64)));
    let value = stored_value(builder, call)?
        .or(single)
        .or(ints)
        .or(call.floats("value_floats")?)
        .or(call.texts("value_strings")?);
    value.ok_or(missing("value"))
}

fn stored_value(builder: &mut Builder, call: &Call) -> Lowered<Option<Operand>> {
    let Some(attribute) = call.node.find_attribute("value") else { return Ok(None) };
    let tensor = attribute.tensor.as_ref().ok_or("its attribute value must be a tensor")?;
    stored::load(tensor, call.folder, &mut builder.budget, &mut builder.weights).map(Some)
}

pub fn constant_of_shape(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let zero = Operand::vector(Element::Float32, [0.0]);
    let value = stored_value(builder, call)?.unwrap_or(zero);
    require!(value.len() == 1, "its value must have one element");
    builder.broadcast(&value.reshaped([]), &call.shape(0)?)
}

pub fn shape(_: &mut Builder, call: &Call) -> Lowered<Operand> {
    let shape = &call.input(0)?.shape;
    let rank = shape.len() as i64;
    let clamp = |axis: i64| if axis < 0 { axis + rank } else { axis }.clamp(0, rank) as usize;
    let axes = clamp(call.int("start")?.unwrap_or(0))..clamp(call.int("end")?.unwrap_or(rank));
    Ok(Operand::vector(Element::INT64, axes.map(|axis| shape[axis] as f64)))
}

pub fn size(_: &mut Builder, call: &Call) -> Lowered<Operand> {
    Ok(Operand::vector(Element::INT64, [call.input(0)?.len() as f64]).reshaped([]))
}

pub fn range(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (start, limit, step) = (call.single(0)?, call.single(1)?, call.single(2)?);
    require!(step != 0.0, "its step is zero");
    let len = builder.budget.allocate(&[((limit - start) / step).ceil() as usize])?;
    Ok(Operand::vector(call.input(0)?.element, (0..len).map(|i| start + i as f64 * step)))
}

pub fn modulo(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    require!(!call.constant(1)?.contains(&0.0), "it divides by zero");
    match call.flag("fmod", false)? {
        true => binary(builder, call, |a, b| a % b),
        false => binary(builder, call, |a, b| a - (a / b).floor() * b),
    }
}

pub fn binary(
    builder: &mut Builder,
    call: &Call,
    function: fn(f64, f64) -> f64,
) -> Lowered<Operand> {
    builder.fold_pair(call.input(0)?, call.input(1)?, function)
}
