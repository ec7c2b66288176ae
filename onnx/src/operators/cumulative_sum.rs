//! `CumSum`, at a size and a cost that are linear in its input.
//!
//! The axis is cut into blocks. Each result is a sum within its block, plus the totals of the
//! blocks before it. Those are a shorter cumulative sum.

use super::elementwise::checked_integers;
use super::prelude::*;
use crate::operand::position;
use packshare_model::operators::AveragePool;

/// The elements in a block. Longer blocks take fewer rounds, and larger index tables.
const BLOCK: usize = 8;

pub fn cumulative_sum(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let axis = position(call.single(1)? as i64, x.rank(), "axis")?;
    let (exclusive, reverse) = (call.flag("exclusive", false)?, call.flag("reverse", false)?);
    let y = running_sums(builder, x, axis, exclusive, reverse)?;
    checked_integers(builder, y)
}

fn running_sums(
    builder: &mut Builder,
    x: &Operand,
    axis: usize,
    exclusive: bool,
    reverse: bool,
) -> Lowered<Operand> {
    let len = x.shape[axis];
    let within_blocks = block_sums(builder, x, axis, len, |i, tap| {
        let term = i / BLOCK * BLOCK + tap;
        let is_summed = if term == i { !exclusive } else { (term > i) == reverse };
        is_summed.then_some(term)
    })?;
    if len <= BLOCK {
        return Ok(within_blocks);
    }
    let totals =
        block_sums(builder, x, axis, len.div_ceil(BLOCK), |block, tap| Some(block * BLOCK + tap))?;
    let other_blocks = running_sums(builder, &totals, axis, true, reverse)?;
    let other_blocks = builder.pick_along(&other_blocks, axis, len, |i| i / BLOCK)?;
    builder.plain_sum(&within_blocks, &other_blocks, 1.0)
}

/// `count` sums along `axis`. Sum `i` is of those positions `term(i, 0..BLOCK)` that `x` has.
fn block_sums(
    builder: &mut Builder,
    x: &Operand,
    axis: usize,
    count: usize,
    term: impl Fn(usize, usize) -> Option<usize>,
) -> Lowered<Operand> {
    let (mut shape, mut taps, strides) = (x.shape.clone(), vec![1; x.rank()], x.strides());
    (shape[axis], taps[axis]) = (count, BLOCK.min(x.shape[axis]));
    let windows = builder.windows(&shape, &taps, |along, i, tap| {
        let source =
            if along == axis { term(i, tap).filter(|&at| at < x.shape[axis])? } else { i };
        Some(source * strides[along])
    })?;
    let divisors = vec![1; shape.iter().product()];
    builder.emit(&[x], shape, AveragePool { input: 0, windows, divisors })
}
