//! Poolings and reductions, which are both a function of windows.

use super::clear::along;
use super::prelude::*;
use super::sliding::{Slide, slides};
use super::top_k::top_of_rows;
use crate::call::missing;
use crate::limits::{check_rank, sizes};
use crate::operand::distinct_axes;
use packshare_model::graph::members;
use packshare_model::graph::{NONE, RowFunction, Windows};
use packshare_model::operators::{AveragePool, MaxPool};

pub fn max_pool(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    largest(builder, call.input(0)?, &pooling(call)?)
}

pub fn average_pool(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let divisor = match call.flag("count_include_pad", false)? {
        true => Divisor::ElementsAndPadding,
        false => Divisor::Elements,
    };
    total(builder, call.real(0)?, &pooling(call)?, divisor)
}

pub fn global_max_pool(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    largest(builder, x, &collapsing(x, |axis| axis >= 2))
}

pub fn global_average_pool(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.real(0)?;
    total(builder, x, &collapsing(x, |axis| axis >= 2), Divisor::Elements)
}

pub fn reduce_mean(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    require!(call.input(0)?.element.is_float(), "the mean of integers is not supported");
    reduce(call, |x, slides| total(builder, x, slides, Divisor::Elements))
}

pub fn reduce_sum(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    call.real(0)?;
    reduce(call, |x, slides| {
        if !x.is_clear() {
            return total(builder, x, slides, Divisor::One);
        }
        let mut axes = (0..x.rank()).filter(|&axis| slides[axis].kernel > 1);
        axes.try_fold(x.clone(), |sums, axis| along(builder, &sums, axis, RowFunction::Sum))
    })
}

pub fn reduce_max(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    reduce(call, |x, slides| largest(builder, x, slides))
}

pub fn reduce_min(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    reduce(call, |x, slides| {
        let negated = builder.times(x, -1.0)?;
        let largest = largest(builder, &negated, slides)?;
        builder.times(&largest, -1.0)
    })
}

pub fn reduce_prod(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    if call.real(0)?.is_constant() {
        return constant_products(builder, call);
    }
    reduce(call, |x, slides| {
        let mut y = x.clone();
        for axis in (0..x.rank()).filter(|&axis| slides[axis].kernel > 1) {
            // Halves are multiplied together, so that few roundings follow each other.
            while let size @ 2.. = y.shape[axis] {
                let half = size / 2;
                let (left, right) = (
                    builder.pick_along(&y, axis, half, |i| i)?,
                    builder.pick_along(&y, axis, half, |i| half + i)?,
                );
                let (products, odd) = (
                    builder.multiply(&left, &right)?,
                    builder.pick_along(&y, axis, size % 2, |_| size - 1)?,
                );
                y = builder.concatenate(&[&products, &odd], axis)?;
            }
        }
        Ok(y)
    })
}

pub fn reduce_l1(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    sum_of(builder, call, Builder::abs)
}

pub fn reduce_sum_square(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    sum_of(builder, call, |builder, x| builder.multiply(x, x))
}

pub fn reduce_l2(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let squares = reduce_sum_square(builder, call)?;
    builder.power(&squares, 0.5)
}

/// The sums of a function of each element. Over no axis at all, the function is still applied.
fn sum_of(
    builder: &mut Builder,
    call: &Call,
    function: fn(&mut Builder, &Operand) -> Lowered<Operand>,
) -> Lowered<Operand> {
    let terms = function(builder, call.real(0)?)?;
    reduce_value(call, &terms, |x, slides| total(builder, x, slides, Divisor::One))
}

fn constant_products(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let values = call.constant(0)?;
    reduce(call, |x, slides| {
        let mut products =
            windows(builder, x, slides)?.map(|window| members(values, window).product());
        // Windows without entries give no product above.
        products.resize(builder.budget.allocate(&output_shape(slides))?, 1.0);
        Ok(Operand::constant(output_shape(slides), x.element, products))
    })
}

/// Runs `function` on windows that cover the node's axes, and drops those axes if it says so.
fn reduce(
    call: &Call,
    function: impl FnOnce(&Operand, &[Slide]) -> Lowered<Operand>,
) -> Lowered<Operand> {
    reduce_value(call, call.input(0)?, function)
}

/// The same for an `x` that stands in for the node's input.
fn reduce_value(
    call: &Call,
    x: &Operand,
    function: impl FnOnce(&Operand, &[Slide]) -> Lowered<Operand>,
) -> Lowered<Operand> {
    let axes = distinct_axes(&call.setting("axes", 1)?.unwrap_or_default(), x.rank())?;
    if axes.is_empty() && call.flag("noop_with_empty_axes", false)? {
        return Ok(x.clone());
    }
    let reduced = |axis| axes.is_empty() || axes.contains(&axis);
    let y = function(x, &collapsing(x, reduced))?;
    if call.flag("keepdims", true)? {
        return Ok(y);
    }
    let kept = (0..x.rank()).filter(|&axis| !reduced(axis));
    Ok(y.reshaped(kept.map(|axis| x.shape[axis]).collect::<Vec<_>>()))
}

fn collapsing(x: &Operand, reduced: impl Fn(usize) -> bool) -> Vec<Slide> {
    let slide = |(axis, &size)| if reduced(axis) { Slide::whole(size) } else { Slide::still(size) };
    x.shape.iter().enumerate().map(slide).collect()
}

/// The slide along every axis of a pooling's input.
fn pooling(call: &Call) -> Lowered<Vec<Slide>> {
    let x = call.input(0)?;
    let kernel = call.ints("kernel_shape")?.ok_or(missing("kernel_shape"))?;
    check_rank(kernel.len())?;
    let spatial = slides(call, x, &sizes(kernel, "kernel_shape")?)?;
    Ok(x.shape[..2].iter().map(|&size| Slide::still(size)).chain(spatial).collect())
}

fn output_shape(slides: &[Slide]) -> Vec<usize> {
    slides.iter().map(|slide| slide.output).collect()
}

fn windows(builder: &mut Builder, x: &Operand, slides: &[Slide]) -> Lowered<Windows> {
    let strides = x.strides();
    let taps: Vec<usize> = slides.iter().map(|slide| slide.kernel).collect();
    let offset = |axis: usize, output, tap| Some(slides[axis].source(output, tap)? * strides[axis]);
    builder.windows(&output_shape(slides), &taps, offset)
}

/// How many elements each window holds. Neither a mean nor a maximum of none exists.
fn counts(windows: &Windows) -> Lowered<Vec<u32>> {
    let count = |window: &[u32]| window.iter().filter(|&&i| i != NONE).count() as u32;
    let counts = windows.map(count);
    require!(!counts.contains(&0), "one of its windows holds only padding");
    Ok(counts)
}

fn largest(builder: &mut Builder, x: &Operand, slides: &[Slide]) -> Lowered<Operand> {
    let windows = windows(builder, x, slides)?;
    counts(&windows)?;
    // A max-pool rounds what it compares, and a tournament does not.
    if builder.is_exact_integer(x) && x.len() > 0 && !windows.elements.has_zeros() {
        let rows = builder.rearrange(
            x,
            vec![windows.elements.len() / windows.size, windows.size],
            windows.elements,
        )?;
        return Ok(top_of_rows(builder, &rows, 1)?[0].reshaped(output_shape(slides)));
    }
    builder.emit(&[x], output_shape(slides), MaxPool { input: 0, windows })
}

/// What the sum of a window is divided by.
enum Divisor {
    One,
    Elements,
    /// This leaves out what `ceil_mode` lets a window hang over the padding's end.
    ElementsAndPadding,
}

/// The sums along the `summed` axes of `x`, which keep a size of 1.
pub fn sum_along(
    builder: &mut Builder,
    x: &Operand,
    summed: impl Fn(usize) -> bool,
) -> Lowered<Operand> {
    total(builder, x, &collapsing(x, summed), Divisor::One)
}

fn total(
    builder: &mut Builder,
    x: &Operand,
    slides: &[Slide],
    divisor: Divisor,
) -> Lowered<Operand> {
    let shape = output_shape(slides);
    let windows = windows(builder, x, slides)?;
    let divisors = match divisor {
        Divisor::One => vec![1; builder.budget.measure(&shape)?],
        Divisor::Elements => counts(&windows)?,
        Divisor::ElementsAndPadding => {
            let taps: Vec<usize> = slides.iter().map(|slide| slide.kernel).collect();
            counts(&builder.windows(&shape, &taps, |axis, output, tap| {
                slides[axis].including_padding().source(output, tap).map(|_| 0)
            })?)?
        }
    };
    builder.emit(&[x], shape, AveragePool { input: 0, windows, divisors })
}
