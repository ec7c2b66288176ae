//! `LSTM`, `GRU` and `RNN`, unrolled over the steps of their input.
//!
//! A smooth function or a rounding adds as much to the parties' program for one element as for
//! many. So the directions advance together, and states have the shape `[batch, direction, hidden]`.

mod functions;
mod step;

use super::prelude::*;
use super::products::product;
use crate::element::Element;
use functions::Function;
use packshare_model::operators::Relation;
use step::Layer;

/// The most steps that are unrolled.
const MAX_STEPS: usize = 1024;

/// A kind of recurrent layer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cell {
    Plain,
    Gru,
    Lstm,
}

impl Cell {
    fn gates(self) -> usize {
        match self {
            Self::Plain => 1,
            Self::Gru => 3,
            Self::Lstm => 4,
        }
    }

    fn default_functions(self) -> &'static [Function] {
        use Function::{Sigmoid, Tanh};
        match self {
            Self::Plain => &[Tanh],
            Self::Gru => &[Sigmoid, Tanh],
            Self::Lstm => &[Sigmoid, Tanh, Tanh],
        }
    }
}

/// All the hidden states, the last one, and for an LSTM the last cell state.
pub fn recurrent(builder: &mut Builder, call: &Call, cell: Cell) -> Lowered<Vec<Operand>> {
    require!(
        cell == Cell::Gru || !call.flag("linear_before_reset", false)?,
        "only a GRU has the attribute linear_before_reset"
    );
    let batch_first = call.flag("layout", false)?;
    let steps_first = |builder: &mut Builder, x: &Operand| {
        require!(
            x.rank() == 3 && x.len() > 0,
            "its input and initial states must have three axes, and elements"
        );
        if batch_first { builder.transpose(x, &[1, 0, 2]) } else { Ok(x.clone()) }
    };
    let x = steps_first(builder, call.real(0)?)?;
    let (steps, batch) = (x.shape[0], x.shape[1]);
    require!(steps <= MAX_STEPS, "its {steps} steps are past the limit of {MAX_STEPS}");
    let backwards: &[bool] = match call.text("direction")? {
        b"bidirectional" => &[false, true],
        b"reverse" => &[true],
        _ => &[false],
    };
    let (count, hidden) = (backwards.len(), call.input(2)?.shape.last().copied().unwrap_or(0));
    let width = cell.gates() * hidden;
    let shapes = [
        (1, vec![count, width, x.shape[2]]),
        (2, vec![count, width, hidden]),
        (3, vec![count, 2 * width]),
        (4, vec![batch]),
        (7, vec![count, 3 * hidden]),
    ];
    for (index, shape) in shapes {
        require!(
            hidden > 0 && call.optional(index).is_none_or(|given| given.shape == shape),
            "its input {} must have shape {shape:?}",
            index + 1
        );
    }
    let mut layer = Layer::new(builder, call, cell, count, hidden)?;
    let inputs = weighted_inputs(builder, call, &x, &mut layer)?;

    let mut states = Vec::new();
    for initial in 5..if cell == Cell::Lstm { 7 } else { 6 } {
        let state = match call.optional(initial) {
            Some(given) => steps_first(builder, given)?,
            None => builder.broadcast(
                &Operand::scalar(0.0).with_element(x.element),
                &[count, batch, hidden],
            )?,
        };
        require!(
            state.shape == [count, batch, hidden],
            "its input {} does not fit its input and weights",
            initial + 1
        );
        states.push(builder.transpose(&state, &[1, 0, 2])?);
    }
    let all = run(builder, &layer, &inputs, call.optional(4), &mut states, backwards)?;

    let mut outputs = vec![if batch_first {
        builder.transpose(&all, &[1, 0, 2, 3])?
    } else {
        builder.transpose(&all, &[0, 2, 1, 3])?
    }];
    for state in states {
        outputs.push(if batch_first { state } else { builder.transpose(&state, &[1, 0, 2])? });
    }
    Ok(outputs.into_iter().map(|y| y.with_element(x.element)).collect())
}

/// What the input adds to each gate at each step: `[step, batch, direction, gates · hidden]`.
fn weighted_inputs(
    builder: &mut Builder,
    call: &Call,
    x: &Operand,
    layer: &mut Layer,
) -> Lowered<Operand> {
    let weights = call.input(1)?;
    let (count, width) = (weights.shape[0], weights.shape[1]);
    let weights = builder.transpose_matrices(&weights.reshaped([count * width, x.shape[2]]))?;
    let sums = product(builder, x, &weights)?.reshaped([x.shape[0], x.shape[1], count, width]);
    let Some(biases) = call.optional(3) else { return Ok(sums) };
    let mut bias = builder.pick_along(biases, 1, width, |i| i)?;
    let second = builder.pick_along(biases, 1, width, |i| width + i)?;
    if layer.resets_last {
        // The reset gate scales the candidate's second bias. The others join the first.
        let (strides, gated) = (second.strides(), 2 * width / 3);
        let ungated = builder
            .table(&second.shape, |axis, i| (axis == 0 || i < gated).then(|| i * strides[axis]))?;
        let ungated = builder.rearrange(&second, second.shape.clone(), ungated)?;
        bias = builder.add(&bias, &ungated)?;
        layer.late_bias = Some(builder.pick_along(&second, 1, width - gated, |i| gated + i)?);
    } else {
        bias = builder.add(&bias, &second)?;
    }
    builder.add(&sums, &bias)
}

/// Takes `states` through all the steps. Gives the hidden state at each position of the input.
fn run(
    builder: &mut Builder,
    layer: &Layer,
    inputs: &Operand,
    lengths: Option<&Operand>,
    states: &mut Vec<Operand>,
    backwards: &[bool],
) -> Lowered<Operand> {
    let (steps, batch) = (inputs.shape[0], inputs.shape[1]);
    let is_inside = |builder: &mut Builder, lengths: &Operand| {
        let positions = Operand::vector(Element::INT64, (0..steps).map(|step| step as f64));
        let (lengths, positions) =
            (lengths.reshaped([batch, 1, 1]), positions.reshaped([steps, 1, 1, 1]));
        let is_inside = builder.compare(&lengths, Relation::Greater, &positions)?;
        builder.broadcast(&is_inside, &[steps, batch, backwards.len(), 1])
    };
    let is_inside = lengths.map(|lengths| is_inside(builder, lengths)).transpose()?;
    let may_be_false = |bits: &Operand| bits.values().is_none_or(|bits| bits.contains(&0.0));
    let is_inside = is_inside.filter(may_be_false);

    let mut results = Vec::new();
    for step in 0..steps {
        let input = at_steps(builder, inputs, step..step + 1, backwards)?;
        let mut next = layer.step(builder, &input.reshaped(&inputs.shape[1..]), states)?;
        // Past its own length, a sequence keeps its state.
        if let Some(is_inside) = &is_inside {
            let goes_on = at_steps(builder, is_inside, step..step + 1, backwards)?;
            let goes_on = goes_on.reshaped(&is_inside.shape[1..]);
            for (new, old) in next.iter_mut().zip(&*states).filter(|_| may_be_false(&goes_on)) {
                *new = builder.choose(&goes_on, new, old)?;
            }
        }
        results.push(next[0].with_axis(0));
        *states = next;
    }
    let results = builder.concatenate(&Vec::from_iter(&results), 0)?;
    let results = at_steps(builder, &results, 0..steps, backwards)?;
    let Some(is_inside) = is_inside else { return Ok(results) };

    // As in onnxruntime, an empty sequence ends in zeros whatever its initial state.
    let zero = Operand::scalar(0.0);
    let has_steps = builder.pick_along(&is_inside, 0, 1, |_| 0)?.reshaped(&is_inside.shape[1..]);
    for state in states.iter_mut().filter(|_| may_be_false(&has_steps)) {
        *state = builder.choose(&has_steps, state, &zero)?;
    }
    builder.choose(&is_inside, &results, &zero)
}

/// Some steps of `x`, which is `[step, batch, direction, _]`. Each direction counts from its own end.
fn at_steps(
    builder: &mut Builder,
    x: &Operand,
    steps: std::ops::Range<usize>,
    backwards: &[bool],
) -> Lowered<Operand> {
    let (shape, strides) = ([&[steps.len()], &x.shape[1..]].concat(), x.strides());
    let mut elements = Vec::with_capacity(builder.budget.measure(&shape)?);
    for step in steps {
        for row in 0..x.shape[1] * x.shape[2] {
            let position = if backwards[row % x.shape[2]] { x.shape[0] - 1 - step } else { step };
            let start = position * strides[0] + row * strides[2];
            elements.extend(start as u32..(start + strides[2]) as u32);
        }
    }
    builder.rearrange(x, shape, elements.into())
}
