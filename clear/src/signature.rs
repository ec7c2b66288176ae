//! The public description of what a model takes and gives.

use packshare_plan::Port;

/// The names and shapes of a model's inputs and outputs, for one sample.
#[derive(Debug, Clone, PartialEq)]
pub struct Signature {
    pub(crate) ports: packshare_plan::Signature,
    pub(crate) class_names: Vec<String>,
    /// Whether the client applies a sigmoid, which makes a lone score a probability.
    pub(crate) has_sigmoid: bool,
    pub(crate) ends_in_sigmoid: bool,
}

impl Signature {
    /// The name and shape of each input.
    pub fn inputs(&self) -> impl ExactSizeIterator<Item = (&str, &[usize])> {
        self.ports.given_inputs().iter().map(name_and_shape)
    }

    /// The name and shape of each output. The first is the main one.
    pub fn outputs(&self) -> impl ExactSizeIterator<Item = (&str, &[usize])> {
        self.ports.outputs.iter().map(name_and_shape)
    }

    /// The model's own names for its classes, if it has any.
    pub fn class_names(&self) -> &[String] {
        &self.class_names
    }
}

fn name_and_shape(port: &Port) -> (&str, &[usize]) {
    (&port.name, &port.shape)
}
