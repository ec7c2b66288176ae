//! Models, samples and outputs on their way between the languages. Numbers travel as bytes, since
//! the stable ABI of Python 3.10 has no buffer protocol.

use std::path::PathBuf;

use packshare_clear::{ModelFile, Output, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_frontend::reports::onnx_type;
use packshare_readers::{InputData, InputError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyByteArray, PyBytes};

/// A path, or the contents of a model.
pub fn model_file(model: &Bound<'_, PyAny>) -> PyResult<ModelFile> {
    match model.cast::<PyBytes>() {
        Ok(bytes) => Ok(ModelFile::Bytes(bytes.as_bytes().to_vec())),
        Err(_) => Ok(ModelFile::Path(model.extract()?)),
    }
}

/// The classes of `packshare._feeds`, told apart by their attributes.
#[derive(FromPyObject)]
pub enum Given {
    Numbers { doubles: PyBackedBytes, shape: Vec<usize> },
    Bytes { octets: PyBackedBytes, shape: Vec<usize> },
    Texts { texts: Vec<String>, shape: Vec<usize> },
    Table { columns: Vec<(String, Given)> },
    File { path: PathBuf },
    Unreadable { problem: String },
}

/// What is given, each with the name of its input unless it is for all.
pub type Feeds = Vec<(Option<String>, Given)>;

pub fn sources(feeds: Feeds) -> Result<Vec<InputData>> {
    let source = |(name, given): (Option<String>, Given)| match (given.into_source(), name) {
        (Ok(source), Some(name)) => Ok(source.for_input(&name)),
        (Err(InputError::Invalid(problem)), Some(name)) => {
            Err(Error::new(ErrorKind::Input, format!("the input {name:?}: {problem}")))
        }
        (source, _) => Ok(source?),
    };
    feeds.into_iter().map(source).collect()
}

impl Given {
    fn into_source(self) -> Result<InputData, InputError> {
        match self {
            Self::Numbers { doubles, shape } => {
                let values = doubles.as_chunks().0.iter().copied().map(f64::from_ne_bytes);
                InputData::from_values(shape, values.collect())
            }
            Self::Bytes { octets, shape } => InputData::from_byte_values(shape, &octets),
            Self::Texts { texts, shape } => InputData::from_texts(shape, texts),
            Self::Table { columns } => Ok(InputData::from_columns(
                columns.into_iter().map(|(heading, column)| (heading, column.into_source())),
            )),
            Self::File { path } => InputData::open(&path),
            Self::Unreadable { problem } => Err(InputError::Invalid(problem)),
        }
    }
}

/// A model's outputs in its own order, as a dict.
#[derive(IntoPyObject)]
pub struct Arrays<'py> {
    arrays: Vec<Array<'py>>,
    class_names: Vec<String>,
}

#[derive(IntoPyObject)]
struct Array<'py> {
    name: String,
    shape: Vec<usize>,
    element: &'static str,
    doubles: Bound<'py, PyByteArray>,
}

pub fn arrays<'py>(py: Python<'py>, output: &Output) -> PyResult<Arrays<'py>> {
    let array = |position: usize| {
        let array = &output.arrays()[position];
        let doubles = PyByteArray::new_with(py, size_of_val(array.values()), |bytes| {
            let slots = bytes.as_chunks_mut().0.iter_mut();
            slots.zip(array.values()).for_each(|(slot, value)| *slot = value.to_ne_bytes());
            Ok(())
        })?;
        let (name, shape) = (array.name().to_owned(), array.shape().to_vec());
        Ok(Array { name, shape, element: onnx_type(parts::element(array)), doubles })
    };
    let signature = output.signature();
    Ok(Arrays {
        arrays: parts::ports(signature).declared_order().map(array).collect::<PyResult<_>>()?,
        class_names: signature.class_names().to_vec(),
    })
}
