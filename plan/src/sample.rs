//! The values that a plan takes as its input.

use crate::Plan;

/// The values that each element of one input may have. The parties enforce it under sharing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct InputRange {
    /// The least value.
    pub lowest: f64,
    /// The greatest value.
    pub highest: f64,
    /// Whether only whole numbers are taken, as for booleans, categories and token ids.
    pub whole: bool,
}

impl InputRange {
    /// Any real number of at most this magnitude.
    pub fn within(limit: f64) -> Self {
        Self { lowest: -limit, highest: limit, whole: false }
    }

    /// The largest magnitude in the range.
    pub fn limit(self) -> f64 {
        self.lowest.abs().max(self.highest.abs())
    }
}

/// Why a sample cannot be given to a [`Plan`]. It never quotes the sample.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message names its fields")]
pub enum SampleError {
    #[error("the sample has {actual} elements, but the model takes {expected}")]
    Length { expected: usize, actual: usize },
    #[error("element {index} of the sample is NaN or infinite; replace it with a number")]
    NotFinite { index: usize },
    #[error(
        "element {index} of the sample is outside the model's input range of ±{limit}; scale the \
         input as the model expects, or calibrate the model on samples like this one"
    )]
    OutOfRange { index: usize, limit: f64 },
    #[error("element {index} of the sample must be from {lowest} to {highest}")]
    OutOfBounds { index: usize, lowest: f64, highest: f64 },
    #[error("element {index} of the sample must be a whole number")]
    NotWhole { index: usize },
}

impl SampleError {
    /// Checks that `sample` holds `expected` numbers, none of a magnitude above `limit`.
    pub fn check(sample: &[f64], expected: usize, limit: f64) -> Result<(), Self> {
        Self::check_numbers(sample, expected)?;
        Self::check_range(sample, 0, InputRange::within(limit))
    }

    fn check_numbers(sample: &[f64], expected: usize) -> Result<(), Self> {
        if sample.len() != expected {
            return Err(Self::Length { expected, actual: sample.len() });
        }
        let not_finite = sample.iter().position(|x| !x.is_finite());
        not_finite.map_or(Ok(()), |index| Err(Self::NotFinite { index }))
    }

    /// `values` start at element `start` of their sample.
    fn check_range(values: &[f64], start: usize, range: InputRange) -> Result<(), Self> {
        let InputRange { lowest, highest, whole } = range;
        for (index, value) in (start..).zip(values) {
            if !(lowest..=highest).contains(value) {
                return Err(match lowest == -highest && !whole {
                    true => Self::OutOfRange { index, limit: highest },
                    false => Self::OutOfBounds { index, lowest, highest },
                });
            }
            if whole && value.fract() != 0.0 {
                return Err(Self::NotWhole { index });
            }
        }
        Ok(())
    }
}

impl Plan {
    /// Checks that `sample` has the right length, and that each element is in its input's range.
    pub fn admits(&self, sample: &[f64]) -> Result<(), SampleError> {
        SampleError::check_numbers(sample, self.signature.sample_len())?;
        let mut inputs = self.signature.input_spans().zip(&self.input_ranges);
        inputs.try_for_each(|(span, &range)| {
            SampleError::check_range(&sample[span.clone()], span.start, range)
        })
    }

    /// The largest magnitude that an element of any input may have.
    pub fn input_limit(&self) -> f64 {
        self.input_ranges.iter().map(|range| range.limit()).fold(0.0, f64::max)
    }
}
