//! `TopK`.

use super::clear::with_last;
use super::prelude::*;
use crate::call::missing;
use crate::element::Element;
use crate::operand::{Contents, Data};
use packshare_model::graph::{ClearFunction, RowFunction};
use packshare_model::operators::{Top, TopValues};

/// The most others that the planner compares each element of a large tensor with at once.
const MOST_RIVALS: usize = 16;

/// The values and their positions.
pub fn top_k(builder: &mut Builder, call: &Call) -> Lowered<Vec<Operand>> {
    let x = call.input(0)?;
    let axis = call.axis(-1, x.rank())?;
    let given =
        if call.optional(1).is_some() { call.integers(1)? } else { Vec::from_iter(call.int("k")?) };
    let [count] = given[..] else { return Err(missing("k")) };
    let (row, largest) = (x.shape[axis], call.flag("largest", true)?);
    require!((1..=row as i64).contains(&count), "its k must be from 1 to {row}, but is {count}");
    let count = count as usize;

    let [values, positions] = if x.is_clear() || x.is_constant() {
        use RowFunction::{Falling, FallingOrder, Rising, RisingOrder};
        let [values, positions] =
            if largest { [Falling, FallingOrder] } else { [Rising, RisingOrder] };
        [
            first_of_sorted(builder, x, axis, values, count)?,
            first_of_sorted(builder, x, axis, positions, count)?,
        ]
    } else {
        let sign = if largest { 1.0 } else { -1.0 };
        let order = with_last(axis, x.rank());
        let rows = builder.transpose(x, &order)?;
        let rows = builder.times(&rows, sign)?;
        let [values, positions] = top_of_rows(builder, &rows, count)?;
        let values = builder.times(&values, sign)?;
        [builder.transpose_back(&values, &order)?, builder.transpose_back(&positions, &order)?]
    };
    Ok(vec![values, positions.with_element(Element::INT64)])
}

/// The first `count` of what a sorting `function` gives along `axis`. The client may compute them.
pub fn first_of_sorted(
    builder: &mut Builder,
    x: &Operand,
    axis: usize,
    function: RowFunction,
    count: usize,
) -> Lowered<Operand> {
    let order = with_last(axis, x.rank());
    let rows = builder.transpose(x, &order)?;
    let function = ClearFunction::Rows(x.shape[axis], function);
    let sorted = builder.in_the_clear(&[&rows], rows.shape.clone(), function)?;
    if let Contents::Data(Data::Clear(step)) = sorted.contents {
        builder.clear[step].ranks_read = Some(count);
    }
    let first = builder.pick_along(&sorted, x.rank() - 1, count, |i| i)?;
    builder.transpose_back(&first, &order)
}

/// The `count` largest values along the last axis of shared data, and their positions.
pub fn top_of_rows(builder: &mut Builder, x: &Operand, count: usize) -> Lowered<[Operand; 2]> {
    let row = x.shape[x.rank() - 1];
    if row == 1 {
        return Ok([x.clone(), builder.broadcast(&Operand::scalar(0.0), &x.shape)?]);
    }
    // In a tournament each element meets about three times `count` others. Where those are many, a
    // sorting network takes over, whose index tables hold each element about 4 log²(count) times.
    builder.budget.allocate(&[x.len(), row.min(3 * count).min(MOST_RIVALS)])?;
    builder.budget.spend(x.len() * 4 * count.ilog2().pow(2) as usize)?;
    let shape = [&x.shape[..x.rank() - 1], &[count]].concat();
    let positions = builder.emit(&[x], shape.clone(), Top { input: 0, row, count })?;
    Ok([builder.emit(&[x, &positions], shape, TopValues { input: 0, top: 1, row })?, positions])
}
