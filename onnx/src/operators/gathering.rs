//! Operators that exporters build masks and positions with.

use super::prelude::*;
use crate::operand::position;
use packshare_model::graph::NONE;

pub fn gather_nd(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, indices, given) = (call.input(0)?, call.input(1)?, call.integers(1)?);
    let shared = usize::try_from(call.int("batch_dims")?.unwrap_or(0)).unwrap_or(usize::MAX);
    let (&depth, outer) = indices.shape.split_last().unwrap_or((&0, &[]));
    require!(
        depth > 0
            && shared <= outer.len()
            && shared + depth <= x.rank()
            && x.shape[..shared] == outer[..shared],
        "indices of shape {:?} do not fit an input of shape {:?}",
        indices.shape,
        x.shape
    );
    let shape = [outer, &x.shape[shared + depth..]].concat();
    let (mut elements, strides) =
        (Vec::with_capacity(builder.budget.measure(&shape)?), x.strides());
    let (lookups, batch_len): (usize, usize) =
        (outer[shared..].iter().product(), x.shape[shared..].iter().product());
    for (lookup, index) in given.chunks(depth).enumerate() {
        let mut start = lookup / lookups * batch_len;
        for (&index, axis) in index.iter().zip(shared..) {
            start += position(index, x.shape[axis], "index")? * strides[axis];
        }
        elements.extend(start as u32..(start + strides[shared + depth - 1]) as u32);
    }
    builder.rearrange(x, shape, elements.into())
}

pub fn gather_elements(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, indices, given) = (call.input(0)?, call.input(1)?, call.integers(1)?);
    let axis = call.axis(0, x.rank())?;
    require!(
        indices.rank() == x.rank()
            && (0..x.rank()).all(|other| other == axis || indices.shape[other] <= x.shape[other]),
        "indices of shape {:?} do not fit an input of shape {:?}",
        indices.shape,
        x.shape
    );
    let strides = x.strides();
    let starts = builder.table(&indices.shape, |along, i| {
        Some(if along == axis { 0 } else { i * strides[along] })
    })?;
    let element = |(start, index): (u32, i64)| {
        Ok(start + (position(index, x.shape[axis], "index")? * strides[axis]) as u32)
    };
    let elements = starts.iter().zip(given).map(element).collect::<Lowered<_>>()?;
    builder.rearrange(x, indices.shape.clone(), elements)
}

/// A triangle of each matrix, with zeros elsewhere.
pub fn trilu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let [.., rows, columns] = x.shape[..] else {
        return Err("its input must have at least two axes".into());
    };
    let diagonal = if call.optional(1).is_some() { call.single(1)? } else { 0.0 };
    let sign = if call.flag("upper", true)? { 1.0 } else { -1.0 };
    let is_kept =
        |i: usize| sign * ((i % columns) as f64 - (i / columns % rows) as f64 - diagonal) >= 0.0;
    builder.rearrange(
        x,
        x.shape.clone(),
        (0..x.len()).map(|i| if is_kept(i) { i as u32 } else { NONE }).collect(),
    )
}
