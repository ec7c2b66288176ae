//! Comparisons and logic.

use super::elementwise::second_aligned;
use super::prelude::*;
use crate::element::Element;
use packshare_model::operators::Relation;

pub fn compare(builder: &mut Builder, call: &Call, relation: Relation) -> Lowered<Operand> {
    builder.compare(call.input(0)?, relation, &second_aligned(call)?)
}

pub fn equal(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    builder.equal(call.input(0)?, &second_aligned(call)?)
}

pub fn xor(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (a, b) = (call.input(0)?, call.input(1)?);
    let opposite = builder.not(b)?;
    builder.choose(a, &opposite, b)
}

pub fn sign(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, zero) = (call.input(0)?, Operand::scalar(0.0));
    let (positive, negative) =
        (builder.compare(x, Relation::Greater, &zero)?, builder.compare(x, Relation::Less, &zero)?);
    Ok(builder.linear(&[(&positive, 1.0), (&negative, -1.0)])?.with_element(x.element))
}

pub fn is_nan(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    match x.values() {
        Some(_) => Ok(builder.fold(x, |value| value.is_nan().into())?.with_element(Element::Bool)),
        None if builder.is_softmax(x) => {
            builder.broadcast(&Operand::scalar(0.0).with_element(Element::Bool), &x.shape)
        }
        None => builder.is_missing(x),
    }
}
