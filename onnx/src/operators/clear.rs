//! Functions of rows, which the client computes in the clear if the model ends with them.

use super::prelude::*;
use super::reshaping::as_matrix;
use super::top_k::first_of_sorted;
use crate::element::Element;
use packshare_model::graph::{ClearFunction, RowFunction};

/// Before this opset a softmax covers all axes from its `axis` on, and not that one alone.
const SOFTMAX_ALONG_ONE_AXIS: i64 = 13;

pub fn softmax(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    normalise(builder, call, RowFunction::Softmax)
}

pub fn log_softmax(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    normalise(builder, call, RowFunction::LogSoftmax)
}

fn normalise(builder: &mut Builder, call: &Call, function: RowFunction) -> Lowered<Operand> {
    let x = call.input(0)?;
    if call.opset >= SOFTMAX_ALONG_ONE_AXIS {
        return along(builder, x, call.axis(-1, x.rank())?, function);
    }
    let rows = as_matrix(x, call.axis(1, x.rank())?);
    Ok(along(builder, &rows, 1, function)?.reshaped(&x.shape[..]))
}

pub fn arg_max(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let axis = call.axis(0, x.rank())?;
    let function = match call.flag("select_last_index", false)? {
        true => RowFunction::LastLargest,
        false => RowFunction::FirstLargest,
    };
    let mut y = Operand { element: Element::INT64, ..along(builder, x, axis, function)? };
    if !call.flag("keepdims", true)? {
        y.shape.remove(axis);
    }
    Ok(y)
}

pub fn arg_min(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let axis = call.axis(0, x.rank())?;
    require!(x.len() > 0, "it computes from an empty tensor");
    let (size, last_wins) = (x.shape[axis], call.flag("select_last_index", false)?);
    let x =
        if last_wins { builder.pick_along(x, axis, size, |i| size - 1 - i)? } else { x.clone() };
    let mut y = first_of_sorted(builder, &x, axis, RowFunction::RisingOrder, 1)?
        .with_element(Element::INT64);
    if last_wins {
        y = builder.plain_sum(&Operand::vector(Element::INT64, [(size - 1) as f64]), &y, -1.0)?;
    }
    if !call.flag("keepdims", true)? {
        y.shape.remove(axis);
    }
    Ok(y)
}

/// The order of `rank` axes that moves `axis` to the end.
pub fn with_last(axis: usize, rank: usize) -> Vec<usize> {
    (0..rank).filter(|&other| other != axis).chain([axis]).collect()
}

/// The function of each run of elements along `axis`.
pub fn along(
    builder: &mut Builder,
    x: &Operand,
    axis: usize,
    function: RowFunction,
) -> Lowered<Operand> {
    let order = with_last(axis, x.rank());
    let rows = builder.transpose(x, &order)?;
    let mut shape = rows.shape.clone();
    shape[x.rank() - 1] = function.result_len(x.shape[axis]);
    // No scale could open masked scores, unless the client can add the mask itself.
    let is_masked = function == RowFunction::Softmax
        && !builder.is_padded_by_the_client(&rows)
        && builder.split_mask(&rows)?.is_some();
    let y = match is_masked {
        true => builder.softmax(&rows)?,
        false => {
            builder.in_the_clear(&[&rows], shape, ClearFunction::Rows(x.shape[axis], function))?
        }
    };
    builder.transpose_back(&y, &order)
}
