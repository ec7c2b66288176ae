//! `Pow`, with a constant exponent or a constant base.

use super::elementwise::second_aligned;
use super::prelude::*;
use crate::layout::common_shape;
use packshare_model::operators::{Exp, Power, Rearrange};

/// The highest power of data. Higher ones leave a fixed-point range for all but a sliver of inputs.
const MAX_EXPONENT: f64 = 16.0;
/// The most different exponents in one node, each of which is applied to the whole tensor.
const MAX_EXPONENTS: usize = 33;

pub fn pow(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, exponents) = (call.real(0)?, second_aligned(call)?);
    if let Some(bases) = x.values() {
        if exponents.is_constant() {
            return builder.fold_pair(x, &exponents, f64::powf);
        }
        require!(
            x.element.is_float() && bases.iter().all(|&base| base > 0.0),
            "with data as its exponent, its base must be a positive real number"
        );
        let logarithms = builder.fold(x, f64::ln)?;
        let product = builder.multiply(&exponents, &logarithms)?.with_element(x.element);
        return builder.emit(&[&product], product.shape.clone(), Exp { input: 0 });
    }
    let given = call.constant(1)?;
    let mut distinct = given.to_vec();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    require!(
        distinct.len() <= MAX_EXPONENTS,
        "it has more than {MAX_EXPONENTS} different exponents"
    );
    let x = builder.broadcast(x, &common_shape(&x.shape, &exponents.shape)?)?;
    if let [only] = distinct[..] {
        return power_of(builder, &x, only);
    }
    // Each exponent is applied to all elements, so one element could be outside another's domain.
    require!(
        distinct.iter().all(|&exponent| exponent >= 0.0 && exponent.fract() == 0.0),
        "where its exponent differs between elements, it must be a whole number and not negative"
    );
    let parts = distinct
        .iter()
        .map(|&exponent| power_of(builder, &x, exponent))
        .collect::<Lowered<Vec<_>>>()?;
    let picks = builder.broadcast_table(&exponents, &x.shape)?;
    let part_of =
        |pick: u32| distinct.partition_point(|&exponent| exponent < given[pick as usize]) as u32;
    let elements =
        (0..).zip(&picks).map(|(i, pick): (u32, u32)| part_of(pick) * x.len() as u32 + i).collect();
    let rearrange = Rearrange { inputs: (0..parts.len()).collect(), elements };
    builder.emit(&[Vec::from_iter(&parts), vec![&x]].concat(), x.shape.clone(), rearrange)
}

/// `x` to a public power.
pub fn power_of(builder: &mut Builder, x: &Operand, exponent: f64) -> Lowered<Operand> {
    require!(
        exponent.abs() <= MAX_EXPONENT,
        "on data, its exponent must be from -{MAX_EXPONENT} to {MAX_EXPONENT}"
    );
    let (base, count) = if exponent.fract() != 0.0 {
        let count = (exponent.abs() / Power::MAX_EXPONENT).ceil();
        (builder.power(x, exponent / count)?, count)
    } else if exponent < 0.0 {
        (builder.reciprocal(x)?, -exponent)
    } else {
        (x.clone(), exponent)
    };
    whole_power(builder, &base, count as usize, &mut vec![None; count as usize + 1])
}

/// `x` to a power, as the product of two about half as high. `known` keeps the powers so far.
fn whole_power(
    builder: &mut Builder,
    x: &Operand,
    exponent: usize,
    known: &mut [Option<Operand>],
) -> Lowered<Operand> {
    let y = match (exponent, &known[exponent]) {
        (_, Some(y)) => y.clone(),
        (0, _) => builder.broadcast(&Operand::scalar(1.0).with_element(x.element), &x.shape)?,
        (1, _) => x.clone(),
        _ => {
            let half = whole_power(builder, x, exponent / 2, known)?;
            let rest = whole_power(builder, x, exponent.div_ceil(2), known)?;
            builder.multiply(&half, &rest)?
        }
    };
    Ok(known[exponent].insert(y).clone())
}
