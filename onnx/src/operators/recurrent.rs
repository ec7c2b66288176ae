//! `LSTM`, `GRU` and `RNN`, unrolled over the steps of their input.

use std::ops::Range;

use super::activations::{elu_of, softsign};
use super::elementwise::{ramp, with_negative_slope};
use super::prelude::*;
use super::products::product;
use crate::element::Element;
use packshare_model::operators::{Curve, Relation};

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
        const SIGMOID: Function = Function::Curve(Curve::SIGMOID);
        const TANH: Function = Function::Curve(Curve::TANH);
        match self {
            Self::Plain => &[TANH],
            Self::Gru => &[SIGMOID, TANH],
            Self::Lstm => &[SIGMOID, TANH, TANH],
        }
    }
}

/// An activation that a node may name.
#[derive(Clone, Copy)]
enum Function {
    Curve(Curve),
    Relu,
    LeakyRelu(f64),
    Elu(f64),
    HardSigmoid(f64, f64),
    Softsign,
}

/// One direction of a layer. Its weights are laid out to multiply rows by, with the gates side by side.
struct Direction<'a> {
    cell: Cell,
    hidden: usize,
    functions: &'a [Function],
    clip: Option<f64>,
    /// A GRU's is in two parts: that of its two gates, and that of its candidate.
    recurrence: Vec<Operand>,
    /// The bias of the recurrence, where it cannot join that of the input.
    late_bias: Option<Operand>,
    peepholes: Option<Operand>,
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
    let functions = functions(call, cell, count)?;

    // For each output, each direction's part.
    let mut outputs = vec![Vec::new(); if cell == Cell::Lstm { 3 } else { 2 }];
    for (index, &backwards) in backwards.iter().enumerate() {
        let own = |builder: &mut Builder, x: &Operand| -> Lowered<Operand> {
            Ok(builder.pick_along(x, 0, 1, |_| index)?.reshaped(&x.shape[1..]))
        };
        let (weights, recurrence) = (own(builder, call.input(1)?)?, own(builder, call.input(2)?)?);
        let weights = builder.transpose_matrices(&weights)?;
        let mut inputs = product(builder, &x, &weights)?;
        let mut late_bias = None;
        if let Some(biases) = call.optional(3) {
            let biases = own(builder, biases)?;
            let (mut bias, second) = (
                builder.pick_along(&biases, 0, width, |i| i)?,
                builder.pick_along(&biases, 0, width, |i| width + i)?,
            );
            if call.flag("linear_before_reset", false)? {
                late_bias = Some(second);
            } else {
                bias = builder.add(&bias, &second)?;
            }
            inputs = builder.add(&inputs, &bias)?;
        }
        let mut parts = vec![builder.transpose_matrices(&recurrence)?];
        if cell == Cell::Gru {
            parts = vec![
                builder.pick_along(&parts[0], 1, 2 * hidden, |i| i)?,
                builder.pick_along(&parts[0], 1, hidden, |i| 2 * hidden + i)?,
            ];
        }
        let direction = Direction {
            cell,
            hidden,
            functions: functions.chunks(functions.len() / count).nth(index).unwrap_or_default(),
            clip: call.float("clip")?,
            recurrence: parts,
            late_bias,
            peepholes: call.optional(7).map(|peepholes| own(builder, peepholes)).transpose()?,
        };
        let mut states = Vec::new();
        for initial in (5..).take(outputs.len() - 1) {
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
            states.push(own(builder, &state)?);
        }
        let all = direction.run(builder, call, &inputs, &mut states, backwards)?;
        outputs[0].push(all);
        outputs[1..]
            .iter_mut()
            .zip(states)
            .for_each(|(output, state)| output.push(state.reshaped([1, 1, batch, hidden])));
    }
    let join = |(index, parts): (usize, Vec<Operand>)| {
        let mut y = builder.concatenate(&Vec::from_iter(&parts), 1)?.with_element(x.element);
        if batch_first {
            y = builder.transpose(&y, &[2, 0, 1, 3])?;
        }
        if index > 0 {
            y.shape.remove(usize::from(batch_first));
        }
        Ok(y)
    };
    outputs.into_iter().enumerate().map(join).collect()
}

/// The activations of each direction in turn.
fn functions(call: &Call, cell: Cell, directions: usize) -> Lowered<Vec<Function>> {
    let defaults = cell.default_functions().repeat(directions);
    let Some(names) = call.strings("activations")? else { return Ok(defaults) };
    require!(names.len() >= defaults.len(), "it needs {} activations", defaults.len());
    let numbers = |name| -> Lowered<_> {
        Ok(call
            .floats(name)?
            .and_then(|given| Some(given.values()?.to_vec()))
            .unwrap_or_default()
            .into_iter())
    };
    let (mut alphas, mut betas) = (numbers("activation_alpha")?, numbers("activation_beta")?);
    let function = |name: &[u8]| {
        Ok(match &name.to_ascii_lowercase()[..] {
            b"sigmoid" => Function::Curve(Curve::SIGMOID),
            b"tanh" => Function::Curve(Curve::TANH),
            b"softplus" => Function::Curve(Curve::SOFTPLUS),
            b"relu" => Function::Relu,
            b"softsign" => Function::Softsign,
            b"leakyrelu" => Function::LeakyRelu(alphas.next().unwrap_or(0.01)),
            b"elu" => Function::Elu(alphas.next().unwrap_or(1.0)),
            b"hardsigmoid" => Function::HardSigmoid(alphas.next().unwrap_or(0.2), betas.next().unwrap_or(0.5)),
            _ => return Err("its activations may be Sigmoid, Tanh, Relu, LeakyRelu, Elu, HardSigmoid, Softplus or Softsign".into()),
        })
    };
    names[..defaults.len()].iter().map(|name| &name[..]).map(function).collect()
}

impl Direction<'_> {
    /// Takes `states` through all the steps, and gives the hidden state after each.
    fn run(
        &self,
        builder: &mut Builder,
        call: &Call,
        inputs: &Operand,
        states: &mut Vec<Operand>,
        backwards: bool,
    ) -> Lowered<Operand> {
        let (steps, batch) = (inputs.shape[0], inputs.shape[1]);
        let mut results = Vec::new();
        for step in (0..steps).map(|step| if backwards { steps - 1 - step } else { step }) {
            let input = builder.pick_along(inputs, 0, 1, |_| step)?.reshaped(&inputs.shape[1..]);
            let mut next = self.step(builder, call, &input, states)?;
            let mut result = next[0].clone();
            // Past its own length, a sequence keeps its state and gives zeros.
            let covers_step = |lengths: &[f64]| lengths.iter().all(|&length| length > step as f64);
            if let Some(lengths) =
                call.optional(4).filter(|lengths| !lengths.values().is_some_and(covers_step))
            {
                let position = Operand::scalar(step as f64).with_element(Element::INT64);
                let is_inside =
                    builder.compare(&lengths.reshaped([batch, 1]), Relation::Greater, &position)?;
                result = builder.choose(&is_inside, &result, &Operand::scalar(0.0))?;
                for (new, old) in next.iter_mut().zip(&*states) {
                    *new = builder.choose(&is_inside, new, old)?;
                }
            }
            *states = next;
            results.push(result.reshaped([1, 1, batch, self.hidden]));
        }
        if let Some(lengths) = call
            .optional(4)
            .filter(|lengths| lengths.values().is_none_or(|lengths| lengths.contains(&0.0)))
        {
            // As in onnxruntime, an empty sequence ends in zeros whatever its initial state.
            let zero = Operand::scalar(0.0);
            let has_steps =
                builder.compare(&lengths.reshaped([batch, 1]), Relation::Greater, &zero)?;
            for state in states {
                *state = builder.choose(&has_steps, state, &zero)?;
            }
        }
        if backwards {
            results.reverse();
        }
        builder.concatenate(&Vec::from_iter(&results), 0)
    }

    fn step(
        &self,
        builder: &mut Builder,
        call: &Call,
        input: &Operand,
        states: &[Operand],
    ) -> Lowered<Vec<Operand>> {
        let previous = &states[0];
        if self.cell == Cell::Gru {
            return Ok(vec![self.gru_step(
                builder,
                input,
                previous,
                call.flag("linear_before_reset", false)?,
            )?]);
        }
        let recurred = product(builder, previous, &self.recurrence[0])?;
        let sums = builder.add(input, &recurred)?;
        if self.cell == Cell::Plain {
            return Ok(vec![self.gate(builder, &sums, 0)?]);
        }
        // ONNX's order is input, output, forget, and then the candidate.
        let gate = |builder: &mut Builder, index: usize, memory: &Operand| {
            let mut sum = self.part(builder, &sums, index..index + 1)?;
            if let Some(peepholes) = &self.peepholes {
                let peepholes = self.part(builder, peepholes, index..index + 1)?;
                let seen = builder.multiply(memory, &peepholes)?;
                sum = builder.add(&sum, &seen)?;
            }
            self.gate(builder, &sum, 0)
        };
        let (admitted, retained) = (gate(builder, 0, &states[1])?, gate(builder, 2, &states[1])?);
        let candidate = self.part(builder, &sums, 3..4)?;
        let candidate = self.gate(builder, &candidate, 1)?;
        let (new, old) =
            (builder.multiply(&admitted, &candidate)?, builder.multiply(&retained, &states[1])?);
        let memory = builder.add(&new, &old)?;
        let (shown, squashed) = (gate(builder, 1, &memory)?, self.apply(builder, &memory, 2)?);
        Ok(vec![builder.multiply(&shown, &squashed)?, memory])
    }

    /// ONNX's order is update, reset, and then the candidate.
    fn gru_step(
        &self,
        builder: &mut Builder,
        input: &Operand,
        previous: &Operand,
        resets_last: bool,
    ) -> Lowered<Operand> {
        let recur = |builder: &mut Builder, state: &Operand, gates: Range<usize>| {
            let weights = &self.recurrence[usize::from(gates.start > 0)];
            let sums = product(builder, state, weights)?;
            let Some(bias) = &self.late_bias else { return Ok(sums) };
            let bias = self.part(builder, bias, gates)?;
            builder.add(&sums, &bias)
        };
        let (given, recurred) = (self.part(builder, input, 0..2)?, recur(builder, previous, 0..2)?);
        let sums = builder.add(&given, &recurred)?;
        let gates = self.gate(builder, &sums, 0)?;
        let (update, reset) =
            (self.part(builder, &gates, 0..1)?, self.part(builder, &gates, 1..2)?);
        let recurred = if resets_last {
            let recurred = recur(builder, previous, 2..3)?;
            builder.multiply(&reset, &recurred)?
        } else {
            let state = builder.multiply(&reset, previous)?;
            recur(builder, &state, 2..3)?
        };
        let given = self.part(builder, input, 2..3)?;
        let sums = builder.add(&given, &recurred)?;
        let candidate = self.gate(builder, &sums, 1)?;
        let change = builder.subtract(previous, &candidate)?;
        let kept = builder.multiply(&update, &change)?;
        builder.add(&candidate, &kept)
    }

    /// The given gates along the last axis of `x`.
    fn part(&self, builder: &mut Builder, x: &Operand, gates: Range<usize>) -> Lowered<Operand> {
        builder.pick_along(x, x.rank() - 1, gates.len() * self.hidden, |i| {
            gates.start * self.hidden + i
        })
    }

    /// An activation of a sum, which is clipped first if the node says so.
    fn gate(&self, builder: &mut Builder, sum: &Operand, function: usize) -> Lowered<Operand> {
        let Some(limit) = self.clip else { return self.apply(builder, sum, function) };
        let raised = builder.max(sum, &Operand::scalar(-limit))?;
        let clipped = builder.min(&raised, &Operand::scalar(limit))?;
        self.apply(builder, &clipped, function)
    }

    fn apply(&self, builder: &mut Builder, x: &Operand, function: usize) -> Lowered<Operand> {
        match self.functions[function] {
            Function::Curve(curve) => builder.activation(x, curve),
            Function::Relu => builder.relu(x),
            Function::LeakyRelu(slope) => with_negative_slope(builder, x, slope),
            Function::Elu(alpha) => elu_of(builder, x, alpha),
            Function::HardSigmoid(slope, intercept) => ramp(builder, x, slope, intercept),
            Function::Softsign => softsign(builder, x),
        }
    }
}
