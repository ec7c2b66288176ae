//! Arrays of numbers or text, whichever format held them.

use packshare_plan::{ElementType, text_code};

use super::error::quote;
use super::samples::Target;
use super::{InputError, Options, Result, Samples, check_size, layout, refuse, shape_text, text};
use crate::Tensor;

/// NumPy's own limit.
pub(super) const MAX_AXES: usize = 64;
/// The most elements in an array of text, each of which takes far more memory than a number.
pub(super) const MAX_TEXTS: usize = 1 << 22;

/// Elements with a shape, last axis fastest.
#[derive(Clone)]
pub(super) struct Array {
    pub shape: Vec<usize>,
    pub elements: Elements,
}

#[derive(Clone)]
pub(super) enum Elements {
    Numbers(Vec<f64>),
    /// Numbers that were stored as unsigned bytes, and so may be raw pixels.
    Bytes(Vec<f64>),
    Texts(Vec<String>),
}

/// The number of elements in an array of `shape`, if that is at least 1 and within the limits.
pub(super) fn element_count(shape: &[usize], is_text: bool) -> Result<usize> {
    let count = shape.iter().fold(1usize, |count, &size| count.saturating_mul(size));
    check_size(1, count)?;
    if shape.len() > MAX_AXES {
        refuse!("it is over the limit of {MAX_AXES} axes");
    }
    if count == 0 {
        refuse!("it holds no samples: the array is {}", shape_text(shape));
    }
    if is_text && count > MAX_TEXTS {
        refuse!("it is over the limit of {MAX_TEXTS} texts; split it into parts");
    }
    Ok(count)
}

impl Elements {
    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(values) | Self::Bytes(values) => values.len(),
            Self::Texts(texts) => texts.len(),
        }
    }
}

impl Array {
    pub fn new(shape: Vec<usize>, elements: Elements) -> Result<Self> {
        let (needed, given) =
            (element_count(&shape, matches!(elements, Elements::Texts(_)))?, elements.len());
        if needed != given {
            refuse!("an array of {} has {needed} elements, not {given}", shape_text(&shape));
        }
        Ok(Self { shape, elements })
    }

    pub fn into_tensor(self) -> Result<Tensor> {
        match self.elements {
            Elements::Numbers(values) | Elements::Bytes(values) => {
                Ok(Tensor::new(self.shape, values).expect("an array fills its shape"))
            }
            Elements::Texts(_) => Err(text_for_numbers()),
        }
    }

    /// Its samples of one input. It may hold one or several, with or without axes of size 1.
    pub fn samples(&self, target: Target<'_>, options: &Options) -> Result<Samples> {
        let stacked = layout::fit_array(&self.shape, target.shape())?;
        let codes: Vec<f64>;
        let values = match (&self.elements, target.is_text()) {
            (Elements::Numbers(values) | Elements::Bytes(values), false) => values,
            (Elements::Texts(texts), true) => {
                codes = texts.iter().map(|text| text_code(text.as_bytes())).collect();
                &codes
            }
            (Elements::Texts(_), false) => return Err(text_for_numbers()),
            (_, true) => refuse!("it holds numbers, but the model takes text; save it as text"),
        };
        let mut samples = Samples::cut(values, target, stacked)?;
        options.rescale_numbers(&mut samples, target)?;
        if let Elements::Texts(texts) = &self.elements {
            let (texts, name) = (texts.iter().map(String::as_str), quote(&target.port.name));
            let place = |index: usize| format!("text {index} for {name}, counting from 0,");
            samples.notes.extend(text::decomposed_note(texts.zip(0..), place));
        }
        if matches!(self.elements, Elements::Bytes(_))
            && target.port.element == ElementType::Real
            && options.pixel_range.is_none()
            && options.deviation.is_empty()
            && samples.values.iter().flatten().any(|&value| value > 1.0)
        {
            let note = "the array holds bytes, which are taken as they are; \
                        if the model expects 0..1, add --pixel-range 0..1";
            samples.notes.push(note.to_owned());
        }
        Ok(samples)
    }
}

fn text_for_numbers() -> InputError {
    let problem = "it holds text; save real numbers, such as array.astype(\"float32\")";
    InputError::Invalid(problem.to_owned())
}
