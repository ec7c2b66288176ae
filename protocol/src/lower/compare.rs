//! The steps that compare or truncate, in each suite and gadget.

use std::collections::{BTreeMap, HashMap};

use packshare_plan::{Gadget, Op, Plan, Register, Suite, Window};

use super::CircuitBuilder;
use crate::blocks::{degree_trans, tournament};
use crate::fused::binary::{self, Checked, Spec};
use crate::fused::overflow::sample_runs;
use crate::fused::{self, Comparison};
use crate::{Circuit, Shares, paper};

/// Is shown each comparison of the prime gadget.
type Observer<'a> = dyn FnMut(&mut Circuit, &Comparison) + 'a;

/// Takes the faults of a binary comparison, and gives back its value.
type FaultSink<'a> = dyn FnMut(&mut Circuit, Checked) -> Shares + 'a;

pub(super) fn is_comparison(op: &Op) -> bool {
    matches!(
        op,
        Op::Truncate { .. }
            | Op::Relu { .. }
            | Op::Max { .. }
            | Op::NonNegative { .. }
            | Op::AtLeast { .. }
    )
}

/// For each truncation, the thresholds that later steps compare it with, and the chunks of each
/// answer once that is found.
#[derive(Default)]
pub(super) struct Thresholds(HashMap<Register, BTreeMap<i64, Vec<Shares>>>);

impl Thresholds {
    pub(super) fn new(plan: &Plan) -> Self {
        let mut thresholds = Self::default();
        for step in &plan.steps {
            if let Op::AtLeast { input, threshold } = step.op {
                thresholds.0.entry(input).or_default().insert(threshold, Vec::new());
            }
        }
        thresholds
    }

    pub(super) fn forget(&mut self, register: Register) {
        self.0.remove(&register);
    }
}

impl CircuitBuilder<'_> {
    pub(super) fn truncate(&mut self, input: Register, window: Window, gadget: Gadget) {
        match (self.plan.suite, gadget) {
            (Suite::Paper, _) => self.map(&[input], |c, z| paper::truncate(c, &z[0], window.shift)),
            (_, Gadget::Binary) => self.binary_truncate(input, window),
            // The cheap truncation's residue would depend on what the parties have seen.
            _ if self.check_overflow => self.prime_unary(input, window, Comparison::truncated),
            _ => self.map(&[input], |c, z| fused::truncate(c, &z[0], window)),
        }
    }

    /// Also answers the thresholds that later steps ask about, while each chunk's mask is at hand.
    fn binary_truncate(&mut self, input: Register, window: Window) {
        let (register, spec) = (self.registers.next(), self.spec(window));
        let mut answers = self.thresholds.0.remove(&register).unwrap_or_default();
        let asked: Vec<i64> = answers.keys().copied().collect();
        self.map_binary(&[input], |c, z, sink| {
            let (result, of_chunk) = binary::truncate_and_compare(c, &z[0], spec, &asked);
            answers.values_mut().zip(of_chunk).for_each(|(all, answer)| all.push(answer));
            sink(c, result)
        });
        self.thresholds.0.insert(register, answers);
    }

    pub(super) fn at_least(&mut self, input: Register, threshold: i64) {
        let answer = &self.thresholds.0[&input][&threshold];
        if !answer.is_empty() {
            return self.registers.push_chunks(answer.clone());
        }
        // The prime gadget leaves no mask to share.
        let Op::Truncate { window, .. } = self.plan.steps[input as usize].op else {
            unreachable!("a valid plan compares only truncations with thresholds");
        };
        let spec =
            Spec { checked: false, ..self.spec(Window { shift: 0, width: window.width + 1 }) };
        self.map(&[input], |c, x| {
            let answer = binary::non_negative(c, &x[0].clone().plus(-threshold), spec).value;
            degree_trans(c, &answer)
        });
    }

    pub(super) fn rescale(&mut self, input: Register, window: Window) {
        let spec = Spec { checked: false, ..self.spec(window) };
        self.map(&[input], |c, z| binary::truncate(c, &z[0], spec).value);
    }

    pub(super) fn relu(&mut self, input: Register, window: Window, gadget: Gadget) {
        match (self.plan.suite, gadget) {
            (Suite::Paper, _) => self.map(&[input], |c, z| paper::relu(c, &z[0])),
            (_, Gadget::Binary) => self.binary_unary(input, window, binary::relu),
            (_, Gadget::Prime) => self.prime_unary(input, window, Comparison::relu),
        }
    }

    pub(super) fn max(&mut self, inputs: &[Register], window: Window, gadget: Gadget) {
        let spec = self.spec(window);
        match (self.plan.suite, gadget) {
            (Suite::Paper, _) => self.map(inputs, paper::maxpool),
            (_, Gadget::Binary) => self.map_binary(inputs, |c, x, sink| {
                tournament(c, x.to_vec(), |c, a, b| {
                    let larger = binary::larger(c, a, b, spec);
                    sink(c, larger)
                })
            }),
            (_, Gadget::Prime) => self
                .map_prime(inputs, window, |c, x, observe| fused::max_pool(c, x, window, observe)),
        }
    }

    pub(super) fn non_negative(&mut self, input: Register, bits: u32) {
        match self.plan.suite {
            Suite::Paper => self.map(&[input], |c, z| paper::drelu(c, &z[0])),
            _ => self.binary_unary(input, Window { shift: 0, width: bits }, binary::non_negative),
        }
    }

    fn spec(&self, window: Window) -> Spec {
        Spec { window, rounding: self.plan.rounding, checked: self.check_overflow }
    }

    fn binary_unary(
        &mut self,
        input: Register,
        window: Window,
        protocol: fn(&mut Circuit, &Shares, Spec) -> Checked,
    ) {
        let spec = self.spec(window);
        self.map_binary(&[input], |c, z, sink| {
            let result = protocol(c, &z[0], spec);
            sink(c, result)
        });
    }

    /// Like `map`, and the faults that `protocol` hands over go into the overflow check.
    fn map_binary(
        &mut self,
        inputs: &[Register],
        mut protocol: impl FnMut(&mut Circuit, &[Shares], &mut FaultSink<'_>) -> Shares,
    ) {
        let packs_a_sample = self.plan.steps[inputs[0] as usize].packs;
        let (mut check, mut start) = (self.check.take(), 0);
        self.map(inputs, |c, operands| {
            let chunk = start..start + operands[0].len;
            start = chunk.end;
            protocol(c, operands, &mut |c, Checked { value, faults }| {
                if let Some(check) = &mut check {
                    // A tournament compares several pairs of this chunk at once, end to end.
                    let runs = sample_runs(chunk.clone(), packs_a_sample);
                    check.add_faults(c, &faults, &runs.repeat(value.len / chunk.len()));
                }
                value
            })
        });
        self.check = check;
    }

    fn prime_unary(
        &mut self,
        input: Register,
        window: Window,
        result: fn(&Comparison, &mut Circuit) -> Shares,
    ) {
        self.map_prime(&[input], window, |c, z, observe| {
            let comparison = fused::compare(c, &z[0], window);
            observe(c, &comparison);
            result(&comparison, c)
        })
    }

    /// Like `map`, and the comparisons that `protocol` shows go into the overflow check.
    fn map_prime(
        &mut self,
        inputs: &[Register],
        window: Window,
        protocol: impl Fn(&mut Circuit, &[Shares], &mut Observer<'_>) -> Shares,
    ) {
        let checked = self.check_overflow;
        // For each comparison that a pack goes through, the chunks of its residues.
        let mut residues: Vec<Vec<Shares>> = Vec::new();
        self.map(inputs, |c, operands| {
            let mut of_chunk = Vec::new();
            let result = protocol(c, operands, &mut |c, comparison| {
                if checked {
                    of_chunk.extend(comparison.residue(c).split(operands[0].len));
                }
            });
            residues.resize(of_chunk.len(), Vec::new());
            residues.iter_mut().zip(of_chunk).for_each(|(all, residue)| all.push(residue));
            result
        });
        if let Some(check) = &mut self.check
            && !residues.is_empty()
            && !self.c.is_too_large()
        {
            let all = self.c.join(&residues.concat());
            check.add(&mut self.c, &all, self.plan.steps[inputs[0] as usize].packs, window);
        }
    }
}
