//! What goes into a model, and what comes out.

use std::path::Path;

use packshare_model::Tensor;
use packshare_model::graph::Tail;
use packshare_model::input::{self, InputError, Samples, shape_text};

use crate::{Error, ErrorKind, Result};

/// One or more samples of a model's input. `Debug` shows only how many there are.
#[derive(Debug, Clone)]
pub struct Input(#[doc(hidden)] pub Samples);

impl Input {
    /// Reads a `.npy` array, a CSV table, a PNG or JPEG image or a folder of images, for a model
    /// whose input has `shape`. Numbers are taken as they are, and pixels become 0..1.
    pub fn read(path: impl AsRef<Path>, shape: &[usize]) -> Result<Self> {
        Ok(Self(input::read(path.as_ref(), shape, &input::Options::default())?))
    }

    /// Takes samples of `shape` laid end to end, each with its last axis fastest.
    pub fn from_values(
        values: impl IntoIterator<Item = impl Into<f64>>,
        shape: &[usize],
    ) -> Result<Self> {
        let values: Vec<f64> = values.into_iter().map(Into::into).collect();
        let (given, mut whole) = (values.len(), shape.to_vec());
        let count = shape.iter().try_fold(given, |rest, &size| rest.checked_div(size)).unwrap_or(0);
        match whole.first_mut() {
            Some(batch) => *batch *= count,
            None => whole.push(count),
        }
        let array = Tensor::new(whole, values).ok_or_else(|| {
            let problem = format!("{given} numbers are not whole samples of {}", shape_text(shape));
            Error::new(ErrorKind::Input, problem)
        })?;
        Ok(Self(input::from_array(array, shape, &input::Options::default())?))
    }

    /// The number of samples, which is at least 1.
    pub fn sample_count(&self) -> usize {
        self.samples().len()
    }

    #[doc(hidden)]
    pub fn samples(&self) -> &[Vec<f64>] {
        &self.0.values
    }
}

impl From<InputError> for Error {
    fn from(error: InputError) -> Self {
        match error {
            InputError::Unreadable { path, cause } => Self::file("read", &path, cause),
            invalid => Self::from_cause(ErrorKind::Input, invalid),
        }
    }
}

/// The public description of a model's two ends, as both a graph and a plan have it.
#[derive(Debug, Clone, Copy)]
#[doc(hidden)]
pub struct Signature<'a> {
    pub input_shape: &'a [usize],
    pub output_shape: &'a [usize],
    pub tail: &'a Tail,
}

impl Signature<'_> {
    /// How the result splits into rows, one for each item of a batch, and what a row means.
    pub fn row(&self) -> Row {
        let item = match self.output_shape {
            [batch, item @ ..] if self.input_shape.len() > 1 && *batch == self.input_shape[0] => {
                item
            }
            whole => whole,
        };
        let len = item.iter().product();
        match len {
            1 if self.tail.ends_in_sigmoid() => Row::Probability,
            2.. if item.contains(&len) => Row::Scores(len),
            _ => Row::Values(len),
        }
    }
}

/// A model's result for one item.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Row {
    /// A score for each of this many classes.
    Scores(usize),
    /// The probability of the second of two classes.
    Probability,
    /// This many numbers that pick no class.
    Values(usize),
}

impl Row {
    #[expect(clippy::len_without_is_empty)]
    pub fn len(self) -> usize {
        match self {
            Self::Scores(len) | Self::Values(len) => len,
            Self::Probability => 1,
        }
    }

    pub fn classes(self) -> usize {
        match self {
            Self::Scores(classes) => classes,
            Self::Probability => 2,
            Self::Values(_) => 0,
        }
    }

    /// Each class with its score, best first. A tie goes to the lower class.
    pub fn ranking(self, values: &[f64]) -> Vec<(usize, f64)> {
        let mut ranking: Vec<_> = match self {
            Self::Scores(_) => values.iter().copied().enumerate().collect(),
            Self::Probability => vec![(0, 1.0 - values[0]), (1, values[0])],
            Self::Values(_) => Vec::new(),
        };
        ranking.sort_by(|left, right| right.1.total_cmp(&left.1));
        ranking
    }
}

/// A model's first floating-point output, for all samples. `Debug` shows only its shape.
#[derive(Debug, Clone)]
pub struct Output {
    #[doc(hidden)]
    pub tensor: Tensor,
    #[doc(hidden)]
    pub row: Row,
}

impl Output {
    /// Joins `results`, which hold one result after the tail for each sample of `input`.
    #[doc(hidden)]
    pub fn new(signature: Signature<'_>, input: &Input, results: &[Vec<f64>]) -> Self {
        let tensor = Tensor::new(input.0.result_shape(signature.output_shape), results.concat());
        Self { tensor: tensor.expect("each sample has one result"), row: signature.row() }
    }

    /// The size of each axis. Several samples lie along the first.
    pub fn shape(&self) -> &[usize] {
        self.tensor.shape()
    }

    /// The elements, last axis fastest.
    pub fn values(&self) -> &[f64] {
        self.tensor.values()
    }

    /// The index of the best class of each sample. It is empty if the output has no class scores.
    pub fn classes(&self) -> Vec<usize> {
        self.rows().filter_map(|row| Some(self.row.ranking(row).first()?.0)).collect()
    }

    #[doc(hidden)]
    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values().chunks(self.row.len().max(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_must_be_whole_finite_samples() {
        assert_eq!(Input::from_values([1u8; 12], &[1, 2, 2]).unwrap().sample_count(), 3);
        for (values, shape) in [(&[0.0; 5][..], [1, 2]), (&[], [1, 2]), (&[f64::NAN], [1, 1])] {
            let error = Input::from_values(values.iter().copied(), &shape).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Input);
        }
    }

    #[test]
    fn only_a_single_axis_of_scores_gives_classes() {
        let tail = &Tail::default();
        let classes = |input_shape: &[usize], output_shape: &[usize]| {
            let input = Input::from_values(vec![0.0; input_shape.iter().product()], input_shape);
            let signature = Signature { input_shape, output_shape, tail };
            Output::new(signature, &input.unwrap(), &[vec![1.0, 2.0, 5.0, 5.0]]).classes()
        };
        assert_eq!(classes(&[1, 3], &[1, 4, 1, 1]), [2]);
        assert_eq!(classes(&[4], &[4]), [2]);
        assert_eq!(classes(&[2, 3], &[2, 2]), [1, 0]);
        assert!(classes(&[1, 3], &[1, 2, 2]).is_empty() && classes(&[4, 3], &[4, 1]).is_empty());
    }
}
