//! What comes out of a model.

use packshare_plan::ElementType;
use packshare_readers::Tensor;

use crate::Signature;
use crate::classes::ClassRule;

/// A model's outputs, for all samples. `Debug` shows none of their values.
#[derive(Debug, Clone)]
pub struct Output {
    pub(crate) signature: Signature,
    pub(crate) samples: usize,
    pub(crate) arrays: Vec<OutputArray>,
}

/// One of a model's outputs, for all samples. `Debug` shows none of its values.
#[derive(Debug, Clone)]
pub struct OutputArray {
    pub(crate) name: String,
    pub(crate) element: ElementType,
    pub(crate) tensor: Tensor,
}

impl Output {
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
