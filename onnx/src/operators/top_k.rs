//! `TopK`.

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

    let order: Vec<usize> = (0..x.rank()).filter(|&other| other != axis).chain([axis]).collect();
    let rows = builder.transpose(x, &order)?;
    let [values, positions] = if x.is_clear() || x.is_constant() {
        use RowFunction::{Falling, FallingOrder, Rising, RisingOrder};
        let mut first = |function| {
            let function = ClearFunction::Rows(row, function);
            let sorted = builder.in_the_clear(&[&rows], rows.shape.clone(), function)?;
            if let Contents::Data(Data::Clear(step)) = sorted.contents {
                builder.clear[step].ranks_read = Some(count);
            }
            builder.pick_along(&sorted, x.rank() - 1, count, |i| i)
        };
        [
            first(if largest { Falling } else { Rising })?,
            first(if largest { FallingOrder } else { RisingOrder })?,
        ]
    } else {
        let sign = if largest { 1.0 } else { -1.0 };
        let rows = builder.times(&rows, sign)?;
        let [values, positions] = top_of_rows(builder, &rows, count)?;
        [builder.times(&values, sign)?, positions]
    };
    let positions = builder.transpose_back(&positions, &order)?;
    Ok(vec![builder.transpose_back(&values, &order)?, positions.with_element(Element::INT64)])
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
