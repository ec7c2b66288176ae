//! Samples that have been read, and the checks that they suit a model.

use std::borrow::Cow;
use std::fmt;

use packshare_plan::{ElementType, Port, Signature};

use super::error::quote;
use super::{Result, check_size, refuse, shape_text};

/// One of a model's inputs, for which something is being read.
#[derive(Clone, Copy)]
pub(super) struct Target<'a> {
    pub port: &'a Port,
    /// Where its elements start in a sample.
    start: usize,
    /// The elements of a whole sample that the model fills in when they are missing.
    fillable: &'a [u32],
}

impl<'a> Target<'a> {
    /// The inputs that a user gives, in the model's order.
    pub fn all(signature: &'a Signature) -> Vec<Self> {
        let fillable = &signature.may_be_missing;
        let ports = signature.given_inputs().iter().zip(signature.input_spans());
        ports.map(|(port, span)| Self { port, start: span.start, fillable }).collect()
    }

    pub fn shape(self) -> &'a [usize] {
        &self.port.shape
    }

    pub fn is_text(self) -> bool {
        self.port.element == ElementType::Text
    }

    /// Whether the model takes images as whole numbers from 0 to 255.
    pub fn takes_raw_pixels(self) -> bool {
        matches!(self.port.element, ElementType::Byte | ElementType::Integer)
    }

    /// Whether a value may be missing at `index`, among this input's samples laid end to end.
    pub fn may_be_missing(self, index: usize) -> bool {
        let element = self.start + index % self.port.elements().max(1);
        u32::try_from(element).is_ok_and(|element| self.fillable.binary_search(&element).is_ok())
    }

    /// The remedy, if `value` cannot stand at `index`.
    pub fn objection(self, index: usize, value: f64) -> Option<&'static str> {
        if !value.is_finite() {
            let is_missing = value.is_nan() && self.may_be_missing(index);
            return (!is_missing).then_some("replace NaN and infinite values");
        }
        match self.port.element {
            ElementType::Real | ElementType::Text => None,
            ElementType::Integer => {
                (value.fract() != 0.0).then_some("the model takes whole numbers there")
            }
            ElementType::Byte => (value.fract() != 0.0 || !(0.0..=255.0).contains(&value))
                .then_some("the model takes whole numbers from 0 to 255 there"),
            ElementType::Boolean => {
                (value != 0.0 && value != 1.0).then_some("the model takes 0 or 1 there")
            }
        }
    }

    /// Checks this input's `elements` of the sample numbered `sample`.
    pub fn check(self, sample: usize, elements: &[f64]) -> Result<()> {
        for (index, &value) in elements.iter().enumerate() {
            if let Some(remedy) = self.objection(index, value) {
                refuse!("element {index} of sample {sample} is {value}, counting from 0; {remedy}");
            }
        }
        Ok(())
    }
}

/// One or more samples of a model's inputs. `Debug` shows only how many there are.
#[derive(Clone, PartialEq)]
pub struct Samples {
    /// Each sample's inputs end to end, each with its last axis fastest. All are finite, except that
    /// NaN stands for a missing value. A model runs on [`for_model`](Self::for_model).
    pub values: Vec<Vec<f64>>,
    /// The file name of each image of a folder. Empty for other inputs.
    pub names: Vec<String>,
    /// What the user should know about how the input was read.
    pub notes: Vec<String>,
    /// The inputs that it was read for.
    inputs: Vec<Port>,
    /// The size of the sample's leading axis, if the samples lie end to end along it.
    batch: Option<usize>,
    /// Whether the values are pixels from 0 to 1 only because nothing asked for another range.
    pub(super) default_pixels: bool,
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Samples({})", self.values.len())
    }
}

impl Samples {
    /// Cuts `values` into samples, which a file holds `stacked` along an axis of their own or not.
    pub(super) fn cut(values: &[f64], target: Target<'_>, stacked: bool) -> Result<Self> {
        let len = target.port.elements();
        if values.is_empty() || len == 0 {
            refuse!("it holds no samples");
        }
        check_size(values.len() / len, values.len())?;
        Ok(Self {
            values: values.chunks_exact(len).map(<[f64]>::to_vec).collect(),
            names: Vec::new(),
            notes: Vec::new(),
            inputs: vec![target.port.clone()],
            batch: target.shape().first().copied().filter(|&size| size == 1 || !stacked),
            default_pixels: false,
        })
    }

    /// Adds the samples of the model's next input.
    pub(super) fn join(mut self, next: Self) -> Result<Self> {
        let (count, next_count) = (self.values.len(), next.values.len());
        if count != next_count {
            refuse!(
                "the inputs {} and {} have {count} and {next_count} samples; \
                 give each the same number",
                quote(&self.inputs[0].name),
                quote(&next.inputs[0].name)
            );
        }
        check_size(count, count.saturating_mul(self.values[0].len() + next.values[0].len()))?;
        self.values.iter_mut().zip(next.values).for_each(|(sample, more)| sample.extend(more));
        self.inputs.extend(next.inputs);
        self.notes.extend(next.notes);
        if self.names.is_empty() {
            self.names = next.names;
        }
        Ok(Self { default_pixels: false, ..self })
    }

    /// The samples as a model with `signature` computes on them, if they suit it.
    ///
    /// They may have been read knowing only a shape, or for a model that has since been replaced.
    pub fn for_model(&self, signature: &Signature) -> Result<Cow<'_, [Vec<f64>]>> {
        let targets = Target::all(signature);
        let mut samples = Cow::from(&self.values[..]);
        match (&self.inputs[..], &targets[..]) {
            ([own], &[target]) if (own.element == ElementType::Text) == target.is_text() => {
                if own.elements() != target.port.elements() {
                    refuse!(
                        "each sample has {} numbers, but the model takes {}; \
                         make the input with the model's input shape",
                        own.elements(),
                        shape_text(target.shape())
                    );
                }
                if self.default_pixels && target.takes_raw_pixels() {
                    let pixels = samples.to_mut().iter_mut().flatten();
                    pixels.for_each(|level| *level = (*level * 255.0).round());
                }
            }
            (own, _) if own == signature.given_inputs() => {}
            _ => refuse!(
                "the input was not made for this model, which takes {}; \
                 read it with the model's signature",
                input_names(&targets)
            ),
        }
        for (index, sample) in samples.iter().enumerate() {
            for target in &targets {
                target.check(index, &sample[target.start..][..target.port.elements()])?;
            }
        }
        if !signature.may_be_missing.is_empty() {
            samples = samples.iter().map(|given| signature.sample(given.clone())).collect();
        }
        Ok(samples)
    }

    /// The shape of all results together, given the shape of one sample's.
    pub fn result_shape(&self, one: &[usize]) -> Vec<usize> {
        match (one.split_first(), self.values.len()) {
            // A model may fold the batch into a longer first axis, as a reshape to [-1, 1] does.
            (Some((&rows, rest)), count)
                if self.batch == Some(rows) || (self.batch == Some(1) && !rest.is_empty()) =>
            {
                [&[count * rows], rest].concat()
            }
            (_, 1) => one.to_vec(),
            (_, count) => [&[count], one].concat(),
        }
    }
}

/// The names of some inputs, for a message.
pub(super) fn input_names(targets: &[Target<'_>]) -> String {
    super::error::list(targets.iter().map(|target| target.port.name.as_str()))
}
