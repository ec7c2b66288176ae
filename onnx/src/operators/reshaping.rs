//! Operators that keep every element once, and change only its type, shape or place.

use super::prelude::*;
use crate::call::missing;
use crate::element::Element;
use crate::limits::{check_rank, sizes};
use crate::operand::{Contents, distinct_axes, position};

pub fn identity(_: &mut Builder, call: &Call) -> Lowered<Operand> {
    call.input(0).cloned()
}

pub fn dropout(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let training = call.optional(2).is_some() && call.single(2)? != 0.0;
    require!(
        !training || (call.optional(1).is_some() && call.single(1)? == 0.0),
        "it is in training mode; export the model in evaluation mode"
    );
    identity(builder, call)
}

pub fn cast(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    convert(builder, call.input(0)?, Element::from_code(call.int("to")?.ok_or(missing("type"))?)?)
}

pub fn cast_like(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    convert(builder, call.input(0)?, call.input(1)?.element)
}

fn convert(builder: &mut Builder, x: &Operand, element: Element) -> Lowered<Operand> {
    let is_text = |element| matches!(element, Element::Text | Element::ClassName { .. });
    if is_text(x.element) || is_text(element) {
        require!(
            is_text(x.element) && is_text(element),
            "a cast between text and numbers is not supported"
        );
        return Ok(x.clone());
    }
    if x.is_constant() || element.is_float() || element == x.element {
        return Ok(x.clone().with_element(element));
    }
    let bound = builder.whole_bound(x);
    if element == Element::Bool {
        let is_zero = builder.equal(x, &Operand::scalar(0.0))?;
        return builder.not(&is_zero);
    }
    let is_integer = !x.element.is_float()
        || bound.is_some()
        || matches!(x.contents, Contents::Data(data) if builder.is_clear_and_whole(data));
    require!(
        x.element == Element::Bool
            || (matches!(element, Element::Signed { bytes: 4 | 8 })
                && (is_integer || !x.is_clear())),
        "a cast that rounds or wraps data is not supported; keep the data in floating point"
    );
    Ok(x.clone().with_element(if is_integer { element } else { Element::Truncated }))
}

pub fn flatten(_: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let axis = match call.int("axis")?.unwrap_or(1) {
        axis if axis == x.rank() as i64 => x.rank(),
        axis => position(axis, x.rank(), "axis")?,
    };
    Ok(as_matrix(x, axis))
}

/// `x` with the axes before `axis` as rows, and the others as columns.
pub fn as_matrix(x: &Operand, axis: usize) -> Operand {
    x.reshaped([x.shape[..axis].iter().product(), x.shape[axis..].iter().product()])
}

pub fn reshape(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    check_rank(call.input(1)?.len())?;
    let wanted = call.integers(1)?;
    let mismatch = || format!("shape {:?} cannot become {wanted:?}", x.shape);
    let zero_copies = !call.flag("allowzero", false)?;
    let inferred = wanted.iter().position(|&size| size == -1);
    let size = |(axis, &size): (usize, &i64)| match size {
        0 if zero_copies => x.shape.get(axis).copied(),
        _ if Some(axis) == inferred => Some(1),
        _ => usize::try_from(size).ok(),
    };
    let shape: Option<Vec<usize>> = wanted.iter().enumerate().map(size).collect();
    let mut shape = shape.ok_or_else(mismatch)?;
    if let Some(axis) = inferred {
        shape[axis] = x.len().checked_div(builder.budget.measure(&shape)?).ok_or_else(mismatch)?;
    }
    require!(builder.budget.measure(&shape)? == x.len(), "{}", mismatch());
    Ok(x.reshaped(shape))
}

pub fn squeeze(_: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let axes = distinct_axes(&call.setting("axes", 1)?.unwrap_or_default(), x.rank())?;
    require!(
        axes.iter().all(|&axis| x.shape[axis] == 1),
        "axes {axes:?} of {:?} are not 1",
        x.shape
    );
    let stays = |&axis: &usize| x.shape[axis] != 1 || !(axes.is_empty() || axes.contains(&axis));
    Ok(x.reshaped((0..x.rank()).filter(stays).map(|axis| x.shape[axis]).collect::<Vec<_>>()))
}

pub fn unsqueeze(_: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let axes = call.setting("axes", 1)?.ok_or(missing("axes"))?;
    check_rank(x.rank() + axes.len())?;
    let mut axes = distinct_axes(&axes, x.rank() + axes.len())?;
    axes.sort_unstable();
    Ok(axes.into_iter().fold(x.clone(), |y, axis| y.with_axis(axis)))
}

pub fn transpose(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let order = match call.ints("perm")? {
        Some(order) => distinct_axes(order, x.rank())?,
        None => (0..x.rank()).rev().collect(),
    };
    require!(order.len() == x.rank(), "its perm {order:?} does not fit shape {:?}", x.shape);
    builder.transpose(x, &order)
}

pub fn depth_to_space(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, [images, depth, rows, columns], block, order) = blocks(call)?;
    require!(depth % (block * block) == 0, "its {depth} channels do not make whole blocks");
    let channels = depth / (block * block);
    let spread = [images, channels, rows, block, columns, block];
    builder.budget.measure(&spread)?;
    let y = builder.transpose_back(&x.reshaped(order.map(|axis| spread[axis])), &order)?;
    Ok(y.reshaped([images, channels, rows * block, columns * block]))
}

pub fn space_to_depth(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, [images, channels, rows, columns], block, order) = blocks(call)?;
    require!(rows % block == 0 && columns % block == 0, "its input does not make whole blocks");
    let (rows, columns) = (rows / block, columns / block);
    let spread = [images, channels, rows, block, columns, block];
    builder.budget.measure(&spread)?;
    let y = builder.transpose(&x.reshaped(spread), &order)?;
    Ok(y.reshaped([images, channels * block * block, rows, columns]))
}

/// The input, its shape, the block size, and the transposition that takes
/// `[image, channel, row, row in block, column, column in block]` to the deep form.
fn blocks<'c>(call: &'c Call) -> Lowered<(&'c Operand, [usize; 4], usize, [usize; 6])> {
    let x = call.input(0)?;
    let shape = x.shape[..].try_into().map_err(|_| "its input must have four axes")?;
    let block = sizes(&[call.int("blocksize")?.unwrap_or(0)], "blocksize")?[0];
    require!(block > 0, "its blocksize must be positive");
    let order = if call.text("mode")? == b"CRD" { [0, 1, 3, 5, 2, 4] } else { [0, 3, 5, 1, 2, 4] };
    Ok((x, shape, block, order))
}
