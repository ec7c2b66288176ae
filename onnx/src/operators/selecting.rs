//! Operators that drop, repeat, join or pad elements.

use super::prelude::*;
use crate::call::missing;
use crate::element::Element;
use crate::layout::common_shape;
use crate::limits::sizes;
use crate::operand::{distinct_axes, position};
use packshare_model::graph::{Broadcast, ClearFunction, NONE};
use packshare_model::operators::{FarPadding, Offset};

pub fn concat(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let parts = call.all()?;
    let axis = position(call.int("axis")?.ok_or(missing("axis"))?, parts[0].rank(), "axis")?;
    require!(
        parts.iter().all(|part| part.element == parts[0].element)
            || parts.iter().all(|part| !matches!(
                part.element,
                Element::Text | Element::ClassName { .. } | Element::Truncated
            )),
        "it joins labels from different tables, or numbers with text or with data that a Cast rounds to integers"
    );
    builder.concatenate(&parts, axis)
}

pub fn split(builder: &mut Builder, call: &Call) -> Lowered<Vec<Operand>> {
    let x = call.input(0)?;
    let axis = call.axis(0, x.rank())?;
    let (total, parts) = (x.shape[axis], call.node.output.len());
    let counts = match call.setting("split", 1)? {
        Some(counts) => sizes(&counts, "split")?,
        None => {
            let count = total.div_ceil(parts);
            (0..parts).map(|part| count.min(total.saturating_sub(part * count))).collect()
        }
    };
    require!(
        counts.len() == parts && counts.iter().sum::<usize>() == total,
        "its split does not divide {total} positions among {parts} outputs"
    );
    let mut end = 0;
    let part = |count| {
        end += count;
        builder.pick_along(x, axis, count, |i| end - count + i)
    };
    counts.into_iter().map(part).collect()
}

/// The axes that the node names, or else the first `count`.
fn axes_or_first(named: Option<Vec<i64>>, count: usize, rank: usize) -> Lowered<Vec<usize>> {
    distinct_axes(&named.unwrap_or_else(|| (0..count.min(rank + 1) as i64).collect()), rank)
}

pub fn slice(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let starts = call.setting("starts", 1)?.ok_or(missing("starts"))?;
    let ends = call.setting("ends", 2)?.ok_or(missing("ends"))?;
    let axes = axes_or_first(call.setting("axes", 3)?, starts.len(), x.rank())?;
    let steps = call.setting("steps", 4)?.unwrap_or(vec![1; axes.len()]);
    require!(
        [starts.len(), ends.len(), steps.len()] == [axes.len(); 3],
        "its starts, ends, axes and steps differ in length"
    );
    let mut shape = x.shape.clone();
    let mut runs = vec![(0, 1); x.rank()];
    for (i, &axis) in axes.iter().enumerate() {
        let (size, step) = (x.shape[axis] as i64, steps[i]);
        require!(step != 0, "one of its steps is zero");
        let [start, end] = [starts[i], ends[i]].map(|at| if at < 0 { at + size } else { at });
        let (start, distance) = if step > 0 {
            (start.clamp(0, size), end.clamp(0, size) - start.clamp(0, size))
        } else {
            let start = start.max(0).min(size - 1);
            (start, start - end.clamp(-1, size - 1))
        };
        shape[axis] = (distance.max(0) as u64).div_ceil(step.unsigned_abs()) as usize;
        runs[axis] = (start, step);
    }
    builder.pick(x, shape, |axis, i| Some((runs[axis].0 + i as i64 * runs[axis].1) as usize))
}

pub fn gather(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    take(builder, call, call.axis(0, call.input(0)?.rank())?)
}

/// The first input at the positions along `axis` that the second one lists.
pub fn take(builder: &mut Builder, call: &Call, axis: usize) -> Lowered<Operand> {
    let (x, indices) = (call.input(0)?, call.input(1)?);
    // The client's lookup takes no index from the end, and none past it.
    let are_positions = builder.positions_below(indices).is_some_and(|end| end <= x.len());
    if are_positions && x.rank() == 1 && !x.element.is_float() && x.is_constant() {
        if x.element == Element::Text {
            return Ok(builder.text_label(indices, call.constant(0)?));
        }
        // The table goes to the client, so it has to be labels: floats could be trained.
        let labels = ClearFunction::Label(call.integers(0)?);
        return Ok(builder
            .in_the_clear(&[indices], indices.shape.clone(), labels)?
            .with_element(x.element));
    }
    if !indices.is_constant() {
        return builder.look_up(x, axis, indices);
    }
    let positions = call.integers(1)?.into_iter().map(|i| position(i, x.shape[axis], "index"));
    let positions = positions.collect::<Lowered<Vec<usize>>>()?;
    let shape = [&x.shape[..axis], &indices.shape, &x.shape[axis + 1..]].concat();
    builder.budget.measure(&shape)?;
    Ok(builder.pick_along(x, axis, positions.len(), |i| positions[i])?.reshaped(shape))
}

pub fn expand(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    builder.broadcast(x, &common_shape(&x.shape, &call.shape(1)?)?)
}

pub fn tile(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, repeats) = (call.input(0)?, call.shape(1)?);
    require!(repeats.len() == x.rank(), "its repeats {repeats:?} do not fit shape {:?}", x.shape);
    let shape = x.shape.iter().zip(repeats).map(|(size, repeats)| size * repeats).collect();
    builder.pick(x, shape, |axis, i| Some(i % x.shape[axis]))
}

pub fn pad(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let pads = call.setting("pads", 1)?.ok_or(missing("pads"))?;
    let axes = axes_or_first(call.setting("axes", 3)?, x.rank(), x.rank())?;
    require!(pads.len() == 2 * axes.len(), "it has {} pads for {} axes", pads.len(), axes.len());
    let mode = call.text("mode")?;
    let fills = matches!(mode, b"" | b"constant");

    let mut shape = x.shape.clone();
    let mut margins: Vec<Margin> =
        shape.iter().map(|&kept| Margin { added: 0, cut: 0, kept }).collect();
    for (i, &axis) in axes.iter().enumerate() {
        let ends = [pads[i], pads[axes.len() + i]];
        let added = sizes(&ends.map(|pad| pad.max(0)), "pads")?;
        let cut = sizes(&ends.map(|pad| pad.min(0).saturating_neg()), "pads")?;
        let kept = x.shape[axis].saturating_sub(cut[0] + cut[1]);
        shape[axis] = (x.shape[axis] + added[0] + added[1])
            .checked_sub(cut[0] + cut[1])
            .filter(|_| kept > 0 || fills)
            .ok_or("its negative pads leave nothing to pad")?;
        margins[axis] = Margin { added: added[0], cut: cut[0], kept };
    }
    let source = |axis: usize, i| margins[axis].source(i, mode);
    let padded = builder.pick(x, shape.clone(), source)?;

    let attribute = call.float("value")?.filter(|&value| value != 0.0).map(Operand::scalar);
    let value = call.optional(2).cloned().or(attribute);
    let Some(value) = value.filter(|value| fills && value.len() > 0) else { return Ok(padded) };
    let Some(&[value]) = value.values() else {
        return Err("its value must be a constant with one element".into());
    };
    let inside = builder.table(&shape, |axis, i| source(axis, i).map(|_| 0))?;
    if x.element.is_far(value) {
        let is_padding = inside.iter().map(|entry| entry == NONE).collect();
        return builder.emit(&[&padded], shape, FarPadding { input: 0, is_padding, value });
    }
    let picks = inside.iter().map(|entry| u32::from(entry == NONE)).collect();
    let offsets = Broadcast { values: vec![0.0, value].into(), picks };
    builder.emit(&[&padded], shape, Offset { input: 0, offsets })
}

/// How one axis of a padded tensor starts.
struct Margin {
    /// The new positions before the input's.
    added: usize,
    /// The input positions that a negative pad drops before the first that is kept.
    cut: usize,
    /// The input positions that are kept.
    kept: usize,
}

impl Margin {
    fn source(&self, position: usize, mode: &[u8]) -> Option<usize> {
        let (offset, kept) = (position as i64 - self.added as i64, self.kept as i64);
        let source = match mode {
            b"edge" => offset.clamp(0, kept - 1),
            b"wrap" => offset.rem_euclid(kept),
            b"reflect" => {
                let period = (2 * kept - 2).max(1);
                offset.rem_euclid(period).min((-offset).rem_euclid(period))
            }
            _ => Some(offset).filter(|offset| (0..kept).contains(offset))?,
        };
        Some(self.cut + source as usize)
    }
}
