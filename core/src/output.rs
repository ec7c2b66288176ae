//! What comes out of a model.

use packshare_plan::ElementType;
use packshare_readers::Tensor;

use crate::classes::ClassRule;
use crate::{Input, Signature};

/// A model's outputs, for all samples. `Debug` shows none of their values.
#[derive(Debug, Clone)]
pub struct Output {
    signature: Signature,
    samples: usize,
    arrays: Vec<OutputArray>,
}

/// One of a model's outputs, for all samples. `Debug` shows none of its values.
#[derive(Debug, Clone)]
pub struct OutputArray {
    name: String,
    #[doc(hidden)]
    pub element: ElementType,
    #[doc(hidden)]
    pub tensor: Tensor,
}

impl Output {
    /// Joins `results`, which hold one result after the tail for each sample of `input`.
    #[doc(hidden)]
    pub fn new(signature: Signature, input: &Input, results: &[Vec<f64>]) -> Self {
        let ports = signature.ports.outputs.iter().zip(signature.ports.output_spans());
        let arrays = ports.map(|(port, span)| {
            let values = results.iter().flat_map(|result| &result[span.clone()]).copied().collect();
            let tensor = Tensor::new(input.0.result_shape(&port.shape), values);
            let tensor = tensor.expect("each sample has one result");
            OutputArray { name: port.name.clone(), element: port.element, tensor }
        });
        Self { arrays: arrays.collect(), signature, samples: results.len() }
    }

    /// The size of each axis of the main output, which is the first floating-point one if the model
    /// has any. Several samples lie along the first axis.
    pub fn shape(&self) -> &[usize] {
        self.arrays[0].shape()
    }

    /// The elements of the main output, last axis fastest.
    pub fn values(&self) -> &[f64] {
        self.arrays[0].values()
    }

    /// The index of each sample's class: the model's own label if it has one, and otherwise the best
    /// score. It is empty if the model gives no class scores, or can choose several labels at once.
    pub fn classes(&self) -> Vec<usize> {
        let rule = ClassRule::new(&self.signature, false);
        let items = if rule.is_multi_label() { 0 } else { rule.item_count(self.samples) };
        (0..items).flat_map(|item| rule.chosen(self, item)).collect()
    }

    /// Every output, the main one first.
    pub fn arrays(&self) -> &[OutputArray] {
        &self.arrays
    }

    /// The output that the model calls `name`.
    pub fn array(&self, name: &str) -> Option<&OutputArray> {
        self.arrays.iter().find(|array| array.name == name)
    }

    /// The signature of the model that gave it, with the names of its classes.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    #[doc(hidden)]
    pub fn sample_count(&self) -> usize {
        self.samples
    }
}

impl OutputArray {
    /// The model's own name for it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The size of each axis. Several samples lie along the first.
    pub fn shape(&self) -> &[usize] {
        self.tensor.shape()
    }

    /// The elements, last axis fastest. Integers and booleans are exact whole numbers. A text is
    /// its index among the [class names](Signature::class_names).
    pub fn values(&self) -> &[f64] {
        self.tensor.values()
    }
}
