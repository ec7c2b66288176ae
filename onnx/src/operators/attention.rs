//! The `Attention` operator, as the matrix products and the masked softmax that it stands for.

use super::prelude::*;
use super::products::product;
use crate::call::missing;
use crate::element::Element;
use packshare_model::operators::Curve;

/// The result, and the keys and values with their past.
pub fn attention(builder: &mut Builder, call: &Call) -> Lowered<Vec<Operand>> {
    let queries = by_head(builder, call, 0, "q_num_heads")?;
    let (mut keys, mut values) =
        (by_head(builder, call, 1, "kv_num_heads")?, by_head(builder, call, 2, "kv_num_heads")?);
    let new_keys = keys.shape[2];
    for (x, past) in [(&mut keys, call.optional(4)), (&mut values, call.optional(5))] {
        if let Some(past) = past {
            require!(past.rank() == 4, "its past keys and values must have four axes");
            *x = builder.concatenate(&[past, x], 2)?;
        }
    }
    let ([batch, heads, rows, size], columns) =
        (queries.shape[..].try_into().unwrap_or([0; 4]), keys.shape[2]);
    require!(
        keys.shape[..3] == values.shape[..3]
            && keys.shape[0] == batch
            && heads.is_multiple_of(keys.shape[1]),
        "queries of shape {:?} do not fit keys of {:?} and values of {:?}",
        queries.shape,
        keys.shape,
        values.shape
    );
    // Neighbouring heads of queries may share their keys and values.
    let group = heads / keys.shape[1];
    let [own_keys, own_values] =
        [&keys, &values].map(|x| builder.pick_along(x, 1, heads, |head| head / group));

    let own_keys = builder.transpose_matrices(&own_keys?)?;
    let scores = product(builder, &queries, &own_keys)?;
    let mut scores =
        builder.times(&scores, call.float("scale")?.unwrap_or((size as f64).sqrt().recip()))?;
    if let Some(cap) = call.float("softcap")?.filter(|&cap| cap > 0.0) {
        let share = builder.times(&scores, cap.recip())?;
        let capped = builder.activation(&share, Curve::TANH)?;
        scores = builder.times(&capped, cap)?;
    }
    let (zero, never) = (Operand::scalar(0.0), Operand::scalar(f64::NEG_INFINITY));
    if let Some(mask) = call.optional(3) {
        let mask = if mask.element == Element::Bool {
            builder.choose(mask, &zero, &never)?
        } else {
            mask.clone()
        };
        let mask = padded_to(builder, &mask.with_rank(1), columns, &never)?;
        let mask = builder.broadcast(&mask, &scores.shape)?;
        scores = builder.add(&scores, &mask)?;
    }
    if call.flag("is_causal", false)? {
        let len = builder.budget.allocate(&[rows, columns])?;
        let bias = |i: usize| {
            if i % columns <= i / columns + columns - new_keys { 0.0 } else { f64::NEG_INFINITY }
        };
        scores = builder.add(
            &scores,
            &Operand::constant(vec![rows, columns], scores.element, (0..len).map(bias).collect()),
        )?;
    }
    let shares = builder.softmax(&scores)?;
    let mut y = product(builder, &shares, &own_values?)?;
    if call.input(0)?.rank() == 3 {
        y = builder.transpose(&y, &[0, 2, 1, 3])?.reshaped([batch, rows, heads * y.shape[3]]);
    }
    Ok(vec![y, keys, values])
}

/// An input with the axes batch, head, position and feature.
fn by_head(builder: &mut Builder, call: &Call, index: usize, heads: &str) -> Lowered<Operand> {
    let x = call.real(index)?;
    require!(x.len() > 0, "it computes from an empty tensor");
    let [batch, positions, features] = match x.shape[..] {
        [_, _, _, _] => return Ok(x.clone()),
        [batch, positions, features] => [batch, positions, features],
        _ => return Err(format!("its input {} must have three or four axes", index + 1)),
    };
    let count = usize::try_from(call.int(heads)?.ok_or(missing(heads))?).unwrap_or(0);
    require!(
        count > 0 && features.is_multiple_of(count),
        "its {heads} does not divide {features} features"
    );
    builder.transpose(&x.reshaped([batch, positions, count, features / count]), &[0, 2, 1, 3])
}

/// A mask that is shorter than the keys hides those after its end.
fn padded_to(
    builder: &mut Builder,
    mask: &Operand,
    columns: usize,
    never: &Operand,
) -> Lowered<Operand> {
    let last = mask.rank() - 1;
    if mask.shape[last] == 1 || mask.shape[last] >= columns {
        return Ok(mask.clone());
    }
    let padding =
        builder.broadcast(never, &[&mask.shape[..last], &[columns - mask.shape[last]]].concat())?;
    builder.concatenate(&[mask, &padding], last)
}
