//! A model's named inputs and outputs, which its graph and its plan both have.

use std::ops::Range;

/// What goes into a model for one sample, and what comes out.
///
/// A *sample* is the elements of all inputs laid end to end, and a *result* those of all outputs.
#[derive(Debug, Clone, PartialEq)]
pub struct Signature {
    /// The inputs, in the order in which a sample holds them.
    pub inputs: Vec<Port>,
    /// The outputs, in the order in which a result holds them. The first is the main one.
    pub outputs: Vec<Port>,
}

/// One input or output.
#[derive(Debug, Clone, PartialEq)]
pub struct Port {
    /// The model's own name for it.
    pub name: String,
    /// Its shape for one sample.
    pub shape: Vec<usize>,
}

impl Signature {
    /// One input and one output, for a model that has no names of its own.
    pub fn unnamed(input_shape: Vec<usize>, output_shape: Vec<usize>) -> Self {
        Self {
            inputs: vec![Port::new("input", input_shape)],
            outputs: vec![Port::new("output", output_shape)],
        }
    }

    /// The number of elements in a sample.
    pub fn sample_len(&self) -> usize {
        self.inputs.iter().map(Port::elements).fold(0, usize::saturating_add)
    }

    /// The number of elements in a result.
    pub fn result_len(&self) -> usize {
        self.outputs.iter().map(Port::elements).fold(0, usize::saturating_add)
    }

    /// Where each input lies in a sample.
    pub fn input_spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.inputs.iter().scan(0usize, |end, input| {
            let start = *end;
            *end = start.saturating_add(input.elements());
            Some(start..*end)
        })
    }
}

impl Port {
    /// A tensor of real numbers.
    pub fn new(name: impl Into<String>, shape: Vec<usize>) -> Self {
        Self { name: name.into(), shape }
    }

    /// The number of elements. It saturates, since the shape may not be validated yet.
    pub fn elements(&self) -> usize {
        self.shape.iter().copied().fold(1, usize::saturating_mul)
    }
}
