//! Keeping from the client all that the outputs do not determine.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::builder::Builder;
use super::error::Lowered;
use super::operand::{Contents, Data, Operand};
use packshare_model::graph::{ClearFunction, IndexMap, NONE, RowFunction, Tail, TailStep, Value};

/// All that the client needs for some results.
pub(super) struct Needs {
    results: Vec<Data>,
    /// For each result, the shared values that no earlier one needs.
    pub groups: Vec<Vec<Value>>,
    /// The client's steps, in order.
    pub steps: Vec<usize>,
}

impl Builder {
    /// Gives the parties each step that would show the client more than the `results` do. Returns what
    /// the client still needs, and for each element of those shared values whether it is to be opened.
    pub(super) fn keep_to_the_outputs(&mut self, results: &[Data]) -> Lowered<(Needs, Vec<bool>)> {
        let result_len = results.iter().map(|&result| self.len_of(result)).sum();
        loop {
            let needs = self.needs(results);
            let is_opened = vec![true; self.shared_len(&needs)];
            if needs.steps.is_empty() {
                return Ok((needs, is_opened));
            }
            let tail = self.tail(&needs, &is_opened);
            tail.validate(is_opened.len(), result_len).map_err(|error| error.to_string())?;
            let disclosure = tail.disclosure(is_opened.len());
            if disclosure.lossy_steps.is_empty() {
                return Ok((needs, disclosure.is_used));
            }
            self.spend_on(&needs)?;
            let first = tail.steps.len() - needs.steps.len() - usize::from(results.len() > 1);
            let lossy = disclosure.lossy_steps.iter().map(|step| needs.steps[step - first]);
            let steps = self.with_magnifying_readers(lossy.collect(), &needs);
            self.give_to_the_parties(&self.last_of(&steps, &needs))?;
        }
    }

    /// `steps`, and the later ones that divide or rank their results. Small results are lost in rounding,
    /// which the client cannot tell. The parties rank the logits, and raise the alarm on a small divisor.
    fn with_magnifying_readers(
        &mut self,
        mut steps: HashSet<usize>,
        needs: &Needs,
    ) -> HashSet<usize> {
        use RowFunction::{
            FallingOrder, FirstLargest, LastLargest, OverL1Norm, OverL2Norm, OverLargest,
            RisingOrder,
        };
        let mut rounded: HashSet<Data> = steps.iter().copied().map(Data::Clear).collect();
        for &step in &needs.steps {
            if self.clear[step].inputs.iter().any(|input| rounded.contains(input)) {
                rounded.insert(Data::Clear(step));
                if let ClearFunction::Quotient
                | ClearFunction::Rows(_, OverL1Norm | OverL2Norm | OverLargest)
                | ClearFunction::Rows(
                    _,
                    FirstLargest | LastLargest | FallingOrder | RisingOrder,
                ) = self.clear[step].function
                {
                    self.clear[step].magnifies_rounding = true;
                    steps.insert(step);
                }
            }
        }
        steps
    }

    /// Those of `steps` that lead to a result through no other. The parties may have no use for the
    /// earlier ones, such as a softmax before an argmax.
    fn last_of(&self, steps: &HashSet<usize>, needs: &Needs) -> Vec<usize> {
        let mut reached: HashSet<Data> = needs.results.iter().copied().collect();
        let mut last = Vec::new();
        for &step in needs.steps.iter().rev() {
            match (reached.contains(&Data::Clear(step)), steps.contains(&step)) {
                (true, true) => last.push(step),
                (true, false) => reached.extend(&self.clear[step].inputs),
                (false, _) => {}
            }
        }
        last
    }

    /// Makes each of the client's `steps` read its result from the parties.
    fn give_to_the_parties(&mut self, steps: &[usize]) -> Lowered<()> {
        let mut results = Vec::new();
        for &step in steps {
            let (shape, element) = (vec![self.clear[step].len], self.clear[step].element);
            let y = Operand { shape, element, contents: Contents::Data(Data::Clear(step)) };
            results.push(self.share(&y).map_err(|reason| {
                format!(
                    "'{}' would show the client more than the outputs, and the parties cannot compute it: {reason}",
                    self.clear[step].layer
                )
            })?);
        }
        for (&step, value) in steps.iter().zip(results) {
            let is_whole = self.whole_bounds[value].is_some();
            let step = &mut self.clear[step];
            step.inputs = vec![Data::Shared(value)];
            // A position that is opened at the scale of real numbers has their noise.
            step.function = match is_whole {
                true => ClearFunction::Round,
                false => ClearFunction::Rearrange(IndexMap::identity(step.len)),
            };
        }
        Ok(())
    }

    pub(super) fn needs(&self, results: &[Data]) -> Needs {
        let (mut seen, mut steps, mut groups) = (HashSet::new(), BTreeSet::new(), Vec::new());
        for &result in results {
            let (mut pending, mut group) = (vec![result], BTreeSet::new());
            while let Some(data) = pending.pop() {
                match data {
                    _ if !seen.insert(data) => {}
                    Data::Shared(value) => _ = group.insert(value),
                    Data::Clear(step) => {
                        steps.insert(step);
                        pending.extend(&self.clear[step].inputs);
                    }
                }
            }
            groups.push(Vec::from_iter(group));
        }
        Needs { results: results.to_vec(), groups, steps: Vec::from_iter(steps) }
    }

    /// The elements of all the shared values that are needed.
    pub(super) fn shared_len(&self, needs: &Needs) -> usize {
        needs.groups.iter().flatten().map(|&value| self.nodes[value].len).sum()
    }

    /// Counts the work of following the client's steps element by element.
    pub(super) fn spend_on(&mut self, needs: &Needs) -> Lowered<()> {
        self.budget.spend(needs.steps.iter().map(|&step| self.clear[step].len).sum())
    }

    /// The steps that cut the shared values apart, compute what is needed, and join the results. An
    /// element that is not opened is taken for 0.
    pub(super) fn tail(&self, needs: &Needs, mut is_opened: &[bool]) -> Tail {
        let shared = needs.groups.concat();
        let (mut steps, mut tail_values, mut next) = (Vec::new(), HashMap::new(), 0);
        for &value in &shared {
            let own;
            (own, is_opened) = is_opened.split_at(self.nodes[value].len);
            if shared.len() > 1 || own.contains(&false) {
                let place = |&is_opened: &bool| {
                    next += u32::from(is_opened);
                    if is_opened { next - 1 } else { NONE }
                };
                let function = ClearFunction::Rearrange(own.iter().map(place).collect());
                steps.push(TailStep { inputs: vec![0], function });
            }
            tail_values.insert(Data::Shared(value), steps.len());
        }
        for &step in &needs.steps {
            let inputs = self.clear[step].inputs.iter().map(|input| tail_values[input]).collect();
            steps.push(TailStep { inputs, function: self.clear[step].function.clone() });
            tail_values.insert(Data::Clear(step), steps.len());
        }
        if needs.results.len() > 1 {
            let len = needs.results.iter().map(|&result| self.len_of(result)).sum();
            steps.push(TailStep {
                inputs: needs.results.iter().map(|result| tail_values[result]).collect(),
                function: ClearFunction::Rearrange(IndexMap::identity(len)),
            });
        }
        Tail { steps, ..Tail::default() }
    }
}
