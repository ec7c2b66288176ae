//! What goes into a model.

use std::path::{Path, PathBuf};

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_readers::{
    self as input, Background, Channels, Decimal, InputData, InputError, Options, Resize, Samples,
    shape_text,
};

use crate::{Signature, parts};

/// One or more samples of a model's input. `Debug` shows only how many there are.
#[derive(Debug, Clone)]
pub struct Input(pub(crate) Samples);

impl Input {
    /// Reads an array, a table, an image or a folder of images, for a model whose one input has
    /// `shape`. Numbers are taken as they are. Pixels become 0..1, or 0..255 for a model that takes
    /// whole numbers.
    ///
    /// [`InputReader`] takes options, several inputs, text and missing values.
    pub fn read(path: impl AsRef<Path>, shape: &[usize]) -> Result<Self> {
        Ok(Self(input::read(path.as_ref(), shape, &Options::default())?))
    }

    /// Takes samples of `shape` laid end to end, each with its last axis fastest.
    pub fn from_values(
        values: impl IntoIterator<Item = impl Into<f64>>,
        shape: &[usize],
    ) -> Result<Self> {
        let values: Vec<f64> = values.into_iter().map(Into::into).collect();
        let source = InputData::from_values(whole_shape(shape, values.len())?, values)?;
        Ok(Self(input::for_shape(source, shape, &Options::default())?))
    }

    /// The number of samples, which is at least 1.
    pub fn sample_count(&self) -> usize {
        self.0.values.len()
    }

    /// What a person should know about how it was read, such as that a row of totals was left out.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }
}

/// The shape of `len` elements that are samples of `shape` laid end to end.
fn whole_shape(shape: &[usize], len: usize) -> Result<Vec<usize>> {
    let count = shape.iter().try_fold(len, |rest, &size| rest.checked_div(size)).unwrap_or(0);
    if count == 0 || shape.iter().product::<usize>() * count != len {
        let problem = format!("{len} numbers are not whole samples of {}", shape_text(shape));
        return Err(Error::new(ErrorKind::Input, problem));
    }
    Ok(match shape {
        [batch, item @ ..] => [&[batch * count], item].concat(),
        [] => vec![count],
    })
}

/// Makes an [`Input`] from files and arrays, with the options that the command line has.
///
/// Each option is named after its flag: where an error advises `--resize crop`, call
/// [`resize(Resize::Crop)`](Self::resize).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct InputReader {
    parts: Vec<Part>,
    options: Options,
}

#[derive(Debug, Clone)]
enum Part {
    File { input: Option<String>, path: PathBuf },
    Array(Result<InputData>),
}

impl InputReader {
    /// A reader with nothing to read yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file or folder for the model's only input, or for all that are not given by name.
    /// An `.npz` archive or a JSON object gives those by its names, and a table by its headings.
    pub fn file(self, path: impl Into<PathBuf>) -> Self {
        self.with(Part::File { input: None, path: path.into() })
    }

    /// Adds a file or folder for the input called `name`.
    pub fn named_file(self, name: &str, path: impl Into<PathBuf>) -> Self {
        self.with(Part::File { input: Some(name.to_owned()), path: path.into() })
    }

    /// Adds an array of `shape` for the input called `name`, with its last axis fastest and any
    /// several samples along its first. NaN stands for a missing value.
    pub fn values(
        self,
        name: &str,
        shape: &[usize],
        values: impl IntoIterator<Item = impl Into<f64>>,
    ) -> Self {
        let values = values.into_iter().map(Into::into).collect();
        self.with_array(name, InputData::from_values(shape.to_vec(), values))
    }

    /// Like [`values`](Self::values), for an input that takes text categories.
    pub fn texts(
        self,
        name: &str,
        shape: &[usize],
        texts: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let texts = texts.into_iter().map(Into::into).collect();
        self.with_array(name, InputData::from_texts(shape.to_vec(), texts))
    }

    /// Sets what black and white become. In an array or table, black is 0 and white is 255.
    pub fn pixel_range(mut self, black: f64, white: f64) -> Self {
        self.options.pixel_range = Some((black, white));
        self
    }

    /// Subtracts this next: one number, or one for each channel or column.
    pub fn mean(mut self, mean: &[f64]) -> Self {
        self.options.mean = mean.to_vec();
        self
    }

    /// Then divides by this: one number, or one for each channel or column.
    pub fn std(mut self, deviation: &[f64]) -> Self {
        self.options.deviation = deviation.to_vec();
        self
    }

    /// Fits images of another size.
    pub fn resize(mut self, resize: Resize) -> Self {
        self.options.resize = Some(resize);
        self
    }

    /// Sets what shows through transparent pixels.
    pub fn background(mut self, background: Background) -> Self {
        self.options.background = Some(background);
        self
    }

    /// Says where the model has its channel axis, if its shape leaves that open.
    pub fn channels(mut self, channels: Channels) -> Self {
        self.options.channels = Some(channels);
        self
    }

    /// Leaves out these columns of a table, by heading or by number from 1.
    pub fn skip_columns(mut self, columns: &[&str]) -> Self {
        self.options.skip_columns = columns.iter().map(|&column| column.to_owned()).collect();
        self
    }

    /// Sets a table's decimal mark, if its numbers leave that open.
    pub fn decimal(mut self, decimal: Decimal) -> Self {
        self.options.decimal = Some(decimal);
        self
    }

    /// Says whether a table's first row is a header, where it looks like a sample. The flag is
    /// `--header` or `--numeric-header`.
    pub fn header(mut self, is_header: bool) -> Self {
        self.options.numeric_header = Some(is_header);
        self
    }

    /// Says whether a table's last row is a total, and so no sample.
    pub fn total_row(mut self, is_total: bool) -> Self {
        self.options.total_row = Some(is_total);
        self
    }

    /// Chooses among the sheets of a workbook.
    pub fn sheet(mut self, name: &str) -> Self {
        self.options.sheet = Some(name.to_owned());
        self
    }

    /// Reads the samples for a model with `signature`.
    pub fn read(self, signature: &Signature) -> Result<Input> {
        let open = |part| match part {
            Part::File { input: None, path } => Ok(InputData::open(&path)?),
            Part::File { input: Some(name), path } => Ok(InputData::open(&path)?.for_input(&name)),
            Part::Array(source) => source,
        };
        let sources = self.parts.into_iter().map(open).collect::<Result<Vec<_>>>()?;
        parts::assemble_input(&sources, signature, &self.options)
    }

    fn with(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    fn with_array(self, name: &str, source: Result<InputData, InputError>) -> Self {
        let named = |error| Error::new(ErrorKind::Input, format!("the input {name:?}: {error}"));
        self.with(Part::Array(source.map(|source| source.for_input(name)).map_err(named)))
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
}
