//! Arithmetic, piecewise-linear activations and batch normalization.

use super::prelude::*;
use crate::element::Element;
use packshare_model::graph::{ClearFunction, Operation};
use packshare_model::operators::Constant;
use packshare_model::operators::Relation;

type Binary = fn(&mut Builder, &Operand, &Operand) -> Lowered<Operand>;

/// Before this opset, broadcasting could align the second input with any axis of the first.
const NUMPY_BROADCASTING: i64 = 7;
/// Integers under sharing are exact up to this size.
const LARGEST_INTEGER: f64 = (1 << 24) as f64;

pub fn add(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    arithmetic(builder, call, Builder::add, |builder, a, b| builder.plain_sum(a, b, 1.0))
}

pub fn sub(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (a, b) = (call.input(0)?, call.input(1)?);
    if b.is_clear() && a.values() == Some(&[1.0]) {
        let shape = b.with_rank(a.rank()).shape;
        return builder.in_the_clear(&[b], shape, ClearFunction::Complement);
    }
    arithmetic(builder, call, Builder::subtract, |builder, a, b| builder.plain_sum(a, b, -1.0))
}

pub fn mul(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    arithmetic(builder, call, Builder::multiply, Builder::plain_product)
}

pub fn div(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (a, b) = (call.real(0)?, call.real(1)?);
    if a.is_clear() && b.is_clear() {
        let [a, b] = builder.align(a, &second_aligned(call)?)?;
        return builder.in_the_clear(&[&a, &b], a.shape.clone(), ClearFunction::Quotient);
    }
    let (a, b) = (builder.under_sharing(a)?, builder.under_sharing(&second_aligned(call)?)?);
    let Some(divisors) = b.values() else {
        // A numerator of 1 is structure, not a weight, where a root follows from it.
        let is_root = matches!(builder.operation_of(&b), Some(Operation::Power(_)));
        if is_root && a.values() == Some(&[1.0]) {
            return builder.reciprocal(&b.with_rank(a.rank()));
        }
        return builder.divide(&a, &b);
    };
    require!(!divisors.contains(&0.0), "it divides by zero");
    if a.is_constant() {
        return builder.fold_pair(&a, &b, |a, b| a / b);
    }
    let reciprocals = builder.fold(&b, f64::recip)?;
    builder.multiply(&a, &reciprocals)
}

fn arithmetic(
    builder: &mut Builder,
    call: &Call,
    of_reals: Binary,
    of_integers: Binary,
) -> Lowered<Operand> {
    let (a, b) = (call.input(0)?, &second_aligned(call)?);
    if call.real(0).is_ok() && call.real(1).is_ok() {
        return of_reals(builder, a, b);
    }
    let y = of_integers(builder, a, b)?;
    checked_integers(builder, y)
}

/// `y`, unless it is integer data that might wrap in the model or be rounded under sharing.
pub fn checked_integers(builder: &Builder, y: Operand) -> Lowered<Operand> {
    let is_small = builder.whole_bound(&y).is_some_and(|bound| bound <= LARGEST_INTEGER);
    require!(
        y.element.is_float()
            || y.is_constant()
            || (is_small && matches!(y.element, Element::Signed { bytes: 4 | 8 })),
        "arithmetic on integer data is not supported, unless it counts booleans; cast the input to float first"
    );
    Ok(y)
}

/// The second input, placed where the attributes of opset 6 put it.
pub fn second_aligned(call: &Call) -> Lowered<Operand> {
    let (rank, b) = (call.input(0)?.rank(), call.input(1)?);
    if call.flag("broadcast", false)? && call.int("axis")?.is_some() {
        return Ok(starting_at(b, call.axis(0, rank)?, rank));
    }
    Ok(b.clone())
}

/// `x` shaped so that, among `rank` axes, its first broadcasts along `axis`.
fn starting_at(x: &Operand, axis: usize, rank: usize) -> Operand {
    x.reshaped([&x.shape[..], &vec![1; rank.saturating_sub(axis + x.rank())]].concat())
}

pub fn neg(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    builder.times(call.real(0)?, -1.0)
}

pub fn sum(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    call.real(0)?;
    combine_all(builder, call, Builder::add)
}

pub fn mean(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let sum = sum(builder, call)?;
    builder.times(&sum, 1.0 / call.inputs.len() as f64)
}

pub fn max(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    combine_all(builder, call, |builder, a, b| {
        extreme(builder, a, b, Relation::Greater, Builder::max)
    })
}

pub fn min(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    combine_all(builder, call, |builder, a, b| extreme(builder, a, b, Relation::Less, Builder::min))
}

/// `a` where it `beats` `b`, and otherwise `b`. Integers are chosen, since a ReLU would round them.
fn extreme(
    builder: &mut Builder,
    a: &Operand,
    b: &Operand,
    beats: Relation,
    of_reals: Binary,
) -> Lowered<Operand> {
    // Exporters write a type's limit or 10^9 to say "no bound". Another number may be a date.
    let is_huge = |value: f64| value.abs() > Constant::LARGEST_WHOLE;
    let limits = [i32::MIN, -i32::MAX, i32::MAX, -1_000_000_000, 1_000_000_000].map(f64::from);
    let never_wins =
        |value: f64| (is_huge(value) || limits.contains(&value)) && !beats.holds(value, 0.0);
    let is_integer = |x: &Operand| match x.filters() {
        Some(_) => !x.element.is_float(),
        None => builder.is_exact_integer(x),
    };
    let bounds = || [a, b].into_iter().filter_map(Operand::values).flatten().copied();
    let are_integers = is_integer(a) && is_integer(b) && !(a.is_constant() && b.is_constant());
    if !are_integers || (bounds().any(never_wins) && bounds().all(never_wins)) {
        return of_reals(builder, a, b);
    }
    require!(
        !bounds().any(is_huge),
        "an integer bound beyond 2^44 cannot be held exactly; cast the input to float first"
    );
    let a_wins = builder.compare(a, beats, b)?;
    builder.choose(&a_wins, a, b)
}

fn combine_all(builder: &mut Builder, call: &Call, function: Binary) -> Lowered<Operand> {
    let inputs = call.all()?;
    inputs[1..].iter().try_fold(inputs[0].clone(), |result, x| function(builder, &result, x))
}

pub fn relu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    builder.relu(call.input(0)?)
}

pub fn leaky_relu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    with_negative_slope(builder, call.real(0)?, call.float("alpha")?.unwrap_or(0.01))
}

pub fn abs(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.real(0)?;
    if x.is_clear() {
        return builder.in_the_clear(&[x], x.shape.clone(), ClearFunction::Abs);
    }
    builder.abs(x)
}

pub fn with_negative_slope(builder: &mut Builder, x: &Operand, slope: f64) -> Lowered<Operand> {
    let positive = builder.relu(x)?;
    builder.linear(&[(x, slope), (&positive, 1.0 - slope)])
}

pub fn prelu(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (x, mut slopes) = (call.real(0)?, call.input(1)?.clone());
    if call.opset < NUMPY_BROADCASTING && slopes.rank() == 1 {
        slopes = starting_at(&slopes, 1, x.rank());
    }
    let positive = builder.relu(x)?;
    let negative = builder.subtract(x, &positive)?;
    let sloped = builder.multiply(&negative, &slopes)?;
    builder.add(&positive, &sloped)
}

pub fn clip(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.input(0)?;
    let bound = |name, index| -> Lowered<_> {
        let bound = call.optional(index).cloned().or(call.float(name)?.map(Operand::scalar));
        require!(bound.as_ref().is_none_or(|x| x.len() == 1), "its {name} must have one element");
        Ok(bound.map(|bound| bound.reshaped([])))
    };
    let raised = match bound("min", 1)? {
        // Only as an attribute: a tensor may be trained, so its value must not show in the plan.
        _ if call.float("min")? == Some(0.0) => builder.relu(x)?,
        Some(lowest) => builder.max(x, &lowest)?,
        None => x.clone(),
    };
    match bound("max", 2)? {
        Some(highest) => builder.min(&raised, &highest),
        None => Ok(raised),
    }
}

pub fn hard_sigmoid(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let (slope, intercept) = (call.float("alpha")?, call.float("beta")?);
    ramp(builder, call.real(0)?, slope.unwrap_or(0.2), intercept.unwrap_or(0.5))
}

pub fn hard_swish(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.real(0)?;
    let gate = ramp(builder, x, 1.0 / 6.0, 0.5)?;
    builder.multiply(x, &gate)
}

/// `slope · x + intercept`, kept within 0 and 1.
pub fn ramp(builder: &mut Builder, x: &Operand, slope: f64, intercept: f64) -> Lowered<Operand> {
    let sloped = builder.multiply(x, &Operand::scalar(slope))?;
    let line = builder.add(&sloped, &Operand::scalar(intercept))?;
    let positive = builder.relu(&line)?;
    builder.min(&positive, &Operand::scalar(1.0))
}

pub fn batch_normalization(builder: &mut Builder, call: &Call) -> Lowered<Operand> {
    let x = call.real(0)?;
    // Up to opset 13 the running statistics among the outputs are the only sign of training.
    require!(
        call.node.output.iter().skip(1).all(String::is_empty),
        "it is in training mode; export the model in evaluation mode"
    );
    let features = x.shape.get(1..).filter(|sizes| !sizes.is_empty()).unwrap_or(&[1]);
    let shape = if call.flag("spatial", true)? { &features[..1] } else { features };
    let parameter = |index| {
        let given = call.input(index)?;
        require!(
            call.constant(index)?.len() == shape.iter().product::<usize>(),
            "a parameter of shape {:?} does not fit an input of shape {:?}",
            given.shape,
            x.shape
        );
        Ok(starting_at(&given.reshaped(shape), 1, x.rank()))
    };
    let (scale, bias, mean, variance) =
        (parameter(1)?, parameter(2)?, parameter(3)?, parameter(4)?);
    let epsilon = call.float("epsilon")?.unwrap_or(1e-5);
    let factors = builder.fold_pair(&scale, &variance, |s, v| s / (v + epsilon).sqrt())?;
    let scaled_mean = builder.multiply(&mean, &factors)?;
    let offsets = builder.subtract(&bias, &scaled_mean)?;
    let scaled = builder.multiply(x, &factors)?;
    builder.add(&scaled, &offsets)
}
