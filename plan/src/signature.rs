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
    /// The position of the main output in the model's own order, which the others keep.
    pub main_position: usize,
    /// The elements of a sample that the model fills in when they are missing, in rising order.
    /// If there are any, the last input is not the model's own: it has a boolean for each of them.
    pub may_be_missing: Vec<u32>,
}

/// One input or output.
#[derive(Debug, Clone, PartialEq)]
pub struct Port {
    /// The model's own name for it. Pass it through [`printable`](crate::printable) to show it.
    pub name: String,
    /// Its shape for one sample.
    pub shape: Vec<usize>,
    /// What kind of thing each element is.
    pub element: ElementType,
    /// What the model says that an output is.
    pub meaning: Meaning,
}

/// The type of a port's elements. Samples and results hold them all as `f64`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ElementType {
    /// A real number.
    #[default]
    Real,
    /// A whole number from 0 to 255, such as a raw pixel.
    Byte,
    /// Any other whole number.
    Integer,
    /// 0 or 1.
    Boolean,
    /// In an input, the [`text_code`](crate::text_code) of a category. In an output, a position
    /// among the class names.
    Text,
}

/// What an output says about a sample.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Meaning {
    /// The model does not tell. Inputs have this too.
    #[default]
    Unknown,
    /// Quantities that pick no class, such as a regression's targets.
    Values,
    /// A score or probability for each class, or one for the second of two classes.
    Scores,
    /// The position of the chosen class, from 0.
    Class,
    /// The model's own number for the chosen class. The class names are these numbers as text.
    Label,
    /// 0 or 1 for each of several labels that may hold together.
    Decisions,
}

impl Meaning {
    /// Whether the output is the model's own choice of class or classes.
    pub fn is_label(self) -> bool {
        matches!(self, Self::Class | Self::Label | Self::Decisions)
    }
}

impl Signature {
    /// One input and one output, for a model that has no names of its own.
    pub fn unnamed(input_shape: Vec<usize>, output_shape: Vec<usize>) -> Self {
        Self {
            inputs: vec![Port::new("input", input_shape)],
            outputs: vec![Port::new("output", output_shape)],
            main_position: 0,
            may_be_missing: Vec::new(),
        }
    }

    /// The model's own inputs, which a user gives.
    pub fn given_inputs(&self) -> &[Port] {
        let flags = usize::from(!self.may_be_missing.is_empty());
        &self.inputs[..self.inputs.len().saturating_sub(flags)]
    }

    /// The sample for the elements of the [given inputs](Self::given_inputs) laid end to end, in
    /// which NaN stands for a missing value. A NaN that the model does not fill in stays.
    pub fn sample(&self, mut given: Vec<f64>) -> Vec<f64> {
        for &element in &self.may_be_missing {
            let missing = given.get_mut(element as usize).filter(|value| value.is_nan());
            let flag = missing.map(|value| *value = 0.0).is_some();
            given.push(flag.into());
        }
        given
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
        spans(&self.inputs)
    }

    /// Where each output lies in a result.
    pub fn output_spans(&self) -> impl Iterator<Item = Range<usize>> {
        spans(&self.outputs)
    }

    /// The positions of the outputs, in the order in which the model declares them.
    pub fn declared_order(&self) -> impl Iterator<Item = usize> + use<> {
        (1..=self.main_position).chain([0]).chain(self.main_position + 1..self.outputs.len())
    }

    /// The position of the first output that is the model's own choice of class.
    pub fn label_output(&self) -> Option<usize> {
        self.outputs.iter().position(|output| output.meaning.is_label())
    }
}

fn spans(ports: &[Port]) -> impl Iterator<Item = Range<usize>> {
    ports.iter().scan(0usize, |end, port| {
        let start = *end;
        *end = start.saturating_add(port.elements());
        Some(start..*end)
    })
}

impl Port {
    /// A tensor of real numbers.
    pub fn new(name: impl Into<String>, shape: Vec<usize>) -> Self {
        Self { name: name.into(), shape, element: ElementType::Real, meaning: Meaning::Unknown }
    }

    /// The number of elements. It saturates, since the shape may not be validated yet.
    pub fn elements(&self) -> usize {
        self.shape.iter().copied().fold(1, usize::saturating_mul)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_main_output_goes_back_to_its_place() {
        let mut signature = Signature::unnamed(vec![1], vec![1]);
        signature.outputs = ["c", "a", "b", "d"].map(|name| Port::new(name, vec![1])).into();
        signature.main_position = 2;
        assert_eq!(Vec::from_iter(signature.declared_order()), [1, 2, 0, 3]);
    }

    #[test]
    fn only_what_the_model_fills_in_may_be_missing() {
        let mut signature = Signature::unnamed(vec![3], vec![1]);
        signature.inputs.push(Port::new("missing", vec![2]));
        signature.may_be_missing = vec![0, 2];
        assert_eq!(signature.given_inputs().len(), 1);
        assert_eq!(signature.sample(vec![4.0, 5.0, f64::NAN]), [4.0, 5.0, 0.0, 0.0, 1.0]);
        assert!(signature.sample(vec![4.0, f64::NAN, 6.0])[1].is_nan());
    }
}
