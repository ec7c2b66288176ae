//! One step of a recurrent layer, in all its directions at once.

use packshare_kernels::Convolution;

use super::Cell;
use super::functions::{self, Function};
use crate::operators::prelude::*;
use crate::operators::products::{convolve, product};

/// An LSTM's gates, in ONNX's order.
const INPUT: usize = 0;
const OUTPUT: usize = 1;
const FORGET: usize = 2;
const CANDIDATE: usize = 3;

/// What all steps have in common. Gates lie side by side along the last axis of a tensor.
pub struct Layer {
    cell: Cell,
    directions: usize,
    hidden: usize,
    /// Those of each direction in turn.
    functions: Vec<Function>,
    clip: Option<f64>,
    /// Each is `[hidden, direction, gates · hidden]`. A GRU has one for its two gates, and one for
    /// its candidate.
    recurrence: Vec<Operand>,
    /// Whether a GRU's reset gate scales the product with the state, and not the state.
    pub resets_last: bool,
    /// The bias that it then scales too.
    pub late_bias: Option<Operand>,
    peepholes: Option<Operand>,
}

impl Layer {
    pub fn new(
        builder: &mut Builder,
        call: &Call,
        cell: Cell,
        directions: usize,
        hidden: usize,
    ) -> Lowered<Self> {
        let mut layer = Self {
            cell,
            directions,
            hidden,
            functions: functions::named_by(call, cell, directions)?,
            clip: call.float("clip")?,
            recurrence: Vec::new(),
            resets_last: call.flag("linear_before_reset", false)?,
            late_bias: None,
            peepholes: call.optional(7).cloned(),
        };
        let all = builder.transpose(call.input(2)?, &[2, 0, 1])?;
        layer.recurrence = match cell {
            Cell::Gru => {
                vec![layer.gates(builder, &all, &[0, 1])?, layer.gates(builder, &all, &[2])?]
            }
            _ => vec![all],
        };
        Ok(layer)
    }

    /// The next states, given what the input adds to each gate.
    pub fn step(
        &self,
        builder: &mut Builder,
        input: &Operand,
        states: &[Operand],
    ) -> Lowered<Vec<Operand>> {
        if self.cell == Cell::Gru {
            return Ok(vec![self.gru_step(builder, input, &states[0])?]);
        }
        let recurred = self.recur(builder, &states[0], 0)?;
        let sums = builder.add(input, &recurred)?;
        match self.cell {
            Cell::Lstm => self.lstm_step(builder, &sums, &states[1]),
            _ => Ok(vec![self.activate_sums(builder, &sums, &[0])?]),
        }
    }

    /// The next hidden state and cell state.
    fn lstm_step(
        &self,
        builder: &mut Builder,
        sums: &Operand,
        memory: &Operand,
    ) -> Lowered<Vec<Operand>> {
        let Some(peepholes) = &self.peepholes else {
            let gates = self.activate_sums(builder, sums, &[0, 0, 0, 1])?;
            let memory = self.remember(builder, &gates, [INPUT, FORGET, CANDIDATE], memory)?;
            let shown = self.gates(builder, &gates, &[OUTPUT])?;
            let squashed = self.activate(builder, &memory, &[2])?;
            return Ok(vec![builder.multiply(&shown, &squashed)?, memory]);
        };
        let with_peepholes = |builder: &mut Builder, gates: &[usize], memory: &Operand| {
            let sums = self.gates(builder, sums, gates)?;
            let weights = self.gates(builder, peepholes, gates)?;
            let memory = self.gates(builder, memory, &vec![0; gates.len()])?;
            let seen = builder.multiply(&memory, &weights)?;
            builder.add(&sums, &seen)
        };
        let early = with_peepholes(builder, &[INPUT, FORGET], memory)?;
        let candidate = self.gates(builder, sums, &[CANDIDATE])?;
        let early = builder.concatenate(&[&early, &candidate], 2)?;
        let gates = self.activate_sums(builder, &early, &[0, 0, 1])?;
        let memory = self.remember(builder, &gates, [0, 1, 2], memory)?;

        // The output gate looks at the new cell state, so it shares a call with that.
        let output = with_peepholes(builder, &[OUTPUT], &memory)?;
        let output = self.clipped(builder, &output)?;
        let late = builder.concatenate(&[&output, &memory], 2)?;
        let late = self.activate(builder, &late, &[0, 2])?;
        let (shown, squashed) =
            (self.gates(builder, &late, &[0])?, self.gates(builder, &late, &[1])?);
        Ok(vec![builder.multiply(&shown, &squashed)?, memory])
    }

    /// `input · candidate + forget · memory`, with both products in one rounding.
    fn remember(
        &self,
        builder: &mut Builder,
        gates: &Operand,
        [input, forget, candidate]: [usize; 3],
        memory: &Operand,
    ) -> Lowered<Operand> {
        let factors = self.gates(builder, gates, &[input, forget])?;
        let candidate = self.gates(builder, gates, &[candidate])?;
        let values = builder.concatenate(&[&candidate, memory], 2)?;
        let terms = builder.multiply(&factors, &values)?;
        let (new, old) = (self.gates(builder, &terms, &[0])?, self.gates(builder, &terms, &[1])?);
        builder.add(&new, &old)
    }

    /// ONNX's order is update, reset, and then the candidate.
    fn gru_step(
        &self,
        builder: &mut Builder,
        input: &Operand,
        previous: &Operand,
    ) -> Lowered<Operand> {
        let (given, recurred) =
            (self.gates(builder, input, &[0, 1])?, self.recur(builder, previous, 0)?);
        let sums = builder.add(&given, &recurred)?;
        let gates = self.activate_sums(builder, &sums, &[0, 0])?;
        let (update, reset) =
            (self.gates(builder, &gates, &[0])?, self.gates(builder, &gates, &[1])?);
        let recurred = if self.resets_last {
            let mut recurred = self.recur(builder, previous, 1)?;
            if let Some(bias) = &self.late_bias {
                recurred = builder.add(&recurred, bias)?;
            }
            builder.multiply(&reset, &recurred)?
        } else {
            let state = builder.multiply(&reset, previous)?;
            self.recur(builder, &state, 1)?
        };
        let given = self.gates(builder, input, &[2])?;
        let sums = builder.add(&given, &recurred)?;
        let candidate = self.activate_sums(builder, &sums, &[1])?;
        let change = builder.subtract(previous, &candidate)?;
        let kept = builder.multiply(&update, &change)?;
        builder.add(&candidate, &kept)
    }

    /// Each direction's `state` times its own matrix in one `part` of the recurrence.
    fn recur(&self, builder: &mut Builder, state: &Operand, part: usize) -> Lowered<Operand> {
        let weights = &self.recurrence[part];
        let (batch, width) = (state.shape[0], weights.shape[2]);
        let shape = vec![batch, self.directions, width];
        if !weights.is_constant() {
            let weights = builder.transpose(weights, &[1, 0, 2])?;
            return Ok(product(builder, &state.with_axis(2), &weights)?.reshaped(shape));
        }
        // `product` would lay the weights out anew, and the plan would hold a copy for each step.
        let dense = Convolution::dense(batch, self.hidden, width);
        convolve(builder, state, weights, Convolution { groups: self.directions, ..dense }, shape)
    }

    /// The given gates of `x`.
    fn gates(&self, builder: &mut Builder, x: &Operand, gates: &[usize]) -> Lowered<Operand> {
        builder.pick_along(x, x.rank() - 1, gates.len() * self.hidden, |i| {
            gates[i / self.hidden] * self.hidden + i % self.hidden
        })
    }

    /// Applies to each gate of `x` the function that has the given index among its direction's.
    fn activate(&self, builder: &mut Builder, x: &Operand, indices: &[usize]) -> Lowered<Operand> {
        let directions = self.functions.chunks(self.functions.len() / self.directions);
        let chosen = directions.flat_map(|own| indices.iter().map(move |&index| own[index]));
        functions::apply(builder, x, &Vec::from_iter(chosen))
    }

    /// The same for sums, which are clipped first if the node says so.
    fn activate_sums(
        &self,
        builder: &mut Builder,
        sums: &Operand,
        indices: &[usize],
    ) -> Lowered<Operand> {
        let sums = self.clipped(builder, sums)?;
        self.activate(builder, &sums, indices)
    }

    fn clipped(&self, builder: &mut Builder, sums: &Operand) -> Lowered<Operand> {
        let Some(limit) = self.clip else { return Ok(sums.clone()) };
        let raised = builder.max(sums, &Operand::scalar(-limit))?;
        builder.min(&raised, &Operand::scalar(limit))
    }
}
