//! Moving elements: every transpose, slice, concatenation, padding and broadcast.

use std::collections::BTreeMap;

use super::prelude::*;
use super::{is_sample, locate, starts};

/// `y[i] = x[elements[i]]`, and 0 for [`NONE`].
#[derive(Debug, Clone)]
pub struct Rearrange {
    /// The values that make up `x`, end to end.
    pub inputs: Vec<Value>,
    /// The index map.
    pub elements: IndexMap,
}

impl Operator for Rearrange {
    fn inputs(&self) -> Vec<Value> {
        self.inputs.clone()
    }

    fn inputs_mut(&mut self) -> Vec<&mut Value> {
        self.inputs.iter_mut().collect()
    }

    fn result_len(&self, _: &[Node]) -> usize {
        self.elements.len()
    }

    fn evaluate(&self, values: &Values<'_, f64>) -> Vec<f64> {
        values.gather(&self.inputs, &self.elements)
    }

    fn fingerprint(&self, hashes: &Values<'_, u64>) -> Vec<u64> {
        hashes.gather(&self.inputs, &self.elements)
    }

    fn input_rounding(&self) -> InputRounding {
        InputRounding::WithResult
    }

    fn inherited_noise(&self, noise: &Noise<'_>) -> f64 {
        self.inputs.iter().map(|&input| noise.once_shared(input)).fold(0.0, f64::max)
    }

    fn lower(&self, lowering: &mut Lowering<'_>, node: Value) -> Result<PlacedValue, PlanError> {
        let joined = if lowering.is_whole(node) {
            let parts = self.inputs.iter().map(|&input| lowering.read_exactly(input)).collect();
            lowering.builder.join(parts)?
        } else {
            let parts = self.inputs.iter().map(|&input| lowering.read(input)).collect();
            concatenate(lowering, parts)?
        };
        Ok(joined.view(&self.elements))
    }

    fn whole_bound(&self, bounds: &[Option<f64>]) -> Option<f64> {
        self.inputs.iter().try_fold(0f64, |largest, &input| Some(largest.max(bounds[input]?)))
    }

    fn fold(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        match self.inputs[..] {
            [input] if !folder.joins_inputs(input) => Some(self.after_view(folder, name, input)),
            _ => self.of_the_inputs(folder, name),
        }
    }

    fn affine_source(&self, element: usize) -> Option<AffineSource> {
        Some(AffineSource {
            element: self.elements.at(element),
            factor: 1.0,
            offset: 0.0,
            number: None,
        })
    }
}

impl Rearrange {
    /// The given elements of one value.
    pub fn of(input: Value, elements: IndexMap) -> Self {
        Self { inputs: vec![input], elements }
    }

    /// Merges it with a rearrangement that it reads, and leaves it out if nothing moves.
    fn after_view(&self, folder: &mut Folder, name: &str, input: Value) -> Value {
        let (input, elements) = match folder.view(input) {
            Some((base, inner)) => (base, inner.pick(&self.elements)),
            None => (input, self.elements.clone()),
        };
        if elements.is_identity(folder.nodes()[input].len) {
            return input;
        }
        folder.keep(name, Self::of(input, elements))
    }

    /// A concatenation of slices of the model's inputs, as one rearrangement of those inputs.
    fn of_the_inputs(&self, folder: &mut Folder, name: &str) -> Option<Value> {
        let nodes = folder.nodes();
        if !self.inputs.iter().all(|&part| is_sample(nodes, part)) {
            return None;
        }
        let mut origins: Vec<(Value, u32)> = Vec::new();
        for &part in &self.inputs {
            let Operation::Rearrange(Self { inputs, elements }) = &nodes[part].operation else {
                origins.extend((0..nodes[part].len as u32).map(|element| (part, element)));
                continue;
            };
            let starts = starts(nodes, inputs);
            origins.extend(elements.iter().map(|element| locate(inputs, &starts, element)));
        }
        let origin =
            |element: u32| origins.get(element as usize).copied().unwrap_or((origins[0].0, NONE));
        let joined = Self::gathering(nodes, &Vec::from_iter(self.elements.iter().map(origin)));
        Some(match joined.inputs[..] {
            [only] => joined.after_view(folder, name, only),
            _ => folder.keep(name, joined),
        })
    }

    /// The rearrangement whose elements are `origins`, each a value and an element of it.
    pub(crate) fn gathering(nodes: &[Node], origins: &[(Value, u32)]) -> Self {
        let mut start_of: BTreeMap<Value, u32> = BTreeMap::new();
        for run in origins.chunk_by(|a, b| a.0 == b.0) {
            start_of.insert(run[0].0, 0);
        }
        let inputs: Vec<Value> = start_of.keys().copied().collect();
        start_of.extend(inputs.iter().copied().zip(starts(nodes, &inputs)));
        let place = |&(value, element): &(Value, u32)| match element {
            NONE => NONE,
            _ => start_of[&value] + element,
        };
        Self { inputs, elements: origins.iter().map(place).collect() }
    }
}

/// The parts laid end to end, in one source and at one quantum.
fn concatenate(
    lowering: &mut Lowering<'_>,
    parts: Vec<PlacedValue>,
) -> Result<PlacedValue, PlanError> {
    // The client has not rounded the sample yet, so its parts can take any quantum.
    let is_sample = parts.iter().all(|part| part.register().is_none());
    if is_sample
        || parts.iter().all(|part| part.quantum == parts[0].quantum && part.range == parts[0].range)
    {
        return lowering.builder.join(parts);
    }
    let range = parts.iter().map(|part| part.range).fold(0.0, f64::max);
    let (parts, quantum) =
        lowering.align(parts.into_iter().map(|part| (part, 1.0)).collect(), range)?;
    let magnify = |(part, coefficient)| lowering.builder.magnify(part, coefficient, quantum);
    let parts = parts.into_iter().map(magnify).collect();
    lowering.builder.join(parts)
}
