//! A file or an array that a user gives, parsed as far as is possible without knowing the model.

use std::fmt;
use std::path::{Path, PathBuf};

use super::array::{Array, Elements};
use super::error::{list, printable_path, quote};
use super::samples::Target;
use super::table::Table;
use super::{InputError, Options, Result, Samples};
use super::{archive, columns, json, names, npy, picture, read_file, refuse, tensor_proto, text};

/// The values of one of a model's inputs, or of several. `Debug` never shows them.
#[derive(Clone)]
pub struct InputData {
    /// The input that it is for. With none, it is for all that no other source names.
    pub(super) input: Option<String>,
    path: Option<PathBuf>,
    pub(super) content: Content,
}

#[derive(Clone)]
pub(super) enum Content {
    Array(Array),
    /// The entries of an `.npz` archive or of a JSON object.
    Named(Vec<Entry>),
    /// The columns of a data frame.
    Columns(Vec<Entry>),
    Table(Table),
    Picture(Vec<u8>),
    Folder(PathBuf),
}

#[derive(Clone)]
pub(super) struct Entry {
    pub name: String,
    /// Its array, or why it is none. That matters only if the model needs this entry.
    pub array: std::result::Result<Array, String>,
}

impl InputData {
    /// Reads a file once, so it may be a pipe, or notes a folder of images.
    pub fn open(path: &Path) -> Result<Self> {
        let content = match path.is_dir() {
            true => Content::Folder(path.to_owned()),
            false => Content::parse(&read_file(path)?).map_err(|error| error.in_file(path))?,
        };
        Ok(Self { input: None, path: Some(path.to_owned()), content })
    }

    /// Like [`open`](Self::open), for a file that is already in memory.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Content::parse(bytes).map(Self::in_memory)
    }

    /// An array of numbers, last axis fastest.
    pub fn from_values(shape: Vec<usize>, values: Vec<f64>) -> Result<Self> {
        Ok(Self::in_memory(Content::Array(Array::new(shape, Elements::Numbers(values))?)))
    }

    /// An array of text, last axis fastest.
    pub fn from_texts(shape: Vec<usize>, texts: Vec<String>) -> Result<Self> {
        Ok(Self::in_memory(Content::Array(Array::new(shape, Elements::Texts(texts))?)))
    }

    /// An array of unsigned bytes, which may be raw pixels.
    pub fn from_byte_values(shape: Vec<usize>, bytes: &[u8]) -> Result<Self> {
        let values = bytes.iter().copied().map(f64::from).collect();
        Ok(Self::in_memory(Content::Array(Array::new(shape, Elements::Bytes(values))?)))
    }

    /// A data frame: each column's heading, and its array with one axis. A column that could not be
    /// made into an array matters only if the model needs it.
    pub fn from_columns(columns: impl IntoIterator<Item = (String, Result<Self>)>) -> Self {
        let array = |column: Self| match column.content {
            Content::Array(array) if array.shape.len() == 1 => Ok(array),
            _ => refuse!("a column must have one value in each row"),
        };
        let entry = |(name, column): (_, Result<Self>)| Entry::new(name, column.and_then(array));
        Self::in_memory(Content::Columns(columns.into_iter().map(entry).collect()))
    }

    /// The input that it is for, if it names one.
    pub fn input(&self) -> Option<&str> {
        self.input.as_deref()
    }

    /// Says which of the model's inputs it is for.
    #[must_use]
    pub fn for_input(self, name: &str) -> Self {
        Self { input: Some(name.to_owned()), ..self }
    }

    fn in_memory(content: Content) -> Self {
        Self { input: None, path: None, content }
    }

    pub(super) fn is_pictures(&self) -> bool {
        matches!(self.content, Content::Picture(_) | Content::Folder(_))
    }

    /// Its samples of one input. `alone` says that no other input is read from it.
    pub(super) fn samples(
        &self,
        target: Target<'_>,
        alone: bool,
        options: &Options,
    ) -> Result<Samples> {
        let checked = |samples: Samples| {
            for (index, sample) in samples.values.iter().enumerate() {
                target.check(index, sample)?;
            }
            Ok(samples)
        };
        match &self.content {
            Content::Array(array) => checked(array.samples(target, options)?),
            Content::Named(entries) => {
                let entry = entry_for(entries, &target.port.name, alone)?;
                let samples = entry.array()?.samples(target, options).and_then(checked);
                samples.map_err(|error| error.within(quote(&entry.name)))
            }
            Content::Columns(all) => checked(columns::samples(all, target, options)?),
            Content::Table(table) => checked(table.samples(target, options)?),
            _ if target.is_text() => refuse!("it holds images, but the model takes text"),
            Content::Picture(bytes) => checked(picture::read_one(bytes, target, options)?),
            Content::Folder(folder) => checked(picture::read_folder(folder, target, options)?),
        }
    }

    /// `error`, with the file or input that it concerns.
    pub(super) fn blame(&self, error: InputError) -> InputError {
        match (&self.path, &self.input) {
            (Some(path), _) => error.in_file(path),
            (None, Some(input)) => error.within(format_args!("the input {}", quote(input))),
            (None, None) => error,
        }
    }

    /// Starts each note with the file that it concerns.
    pub(super) fn sign(&self, notes: &mut [String]) {
        if let Some(path) = &self.path {
            notes.iter_mut().for_each(|note| *note = format!("{}: {note}", printable_path(path)));
        }
    }
}

impl fmt::Debug for InputData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InputData").field("input", &self.input).field("path", &self.path).finish()
    }
}

impl Entry {
    pub fn new(name: String, array: Result<Array>) -> Self {
        Self { name, array: array.map_err(|error| error.to_string()) }
    }

    pub fn array(&self) -> Result<&Array> {
        let failure = |problem: &String| InputError::Invalid(problem.clone());
        self.array.as_ref().map_err(|problem| failure(problem).within(quote(&self.name)))
    }
}

/// The entry called `name`. If it is the only one wanted, a lone entry of any name serves too.
pub(super) fn entry_for<'a>(entries: &'a [Entry], name: &str, alone: bool) -> Result<&'a Entry> {
    let names: Vec<_> = entries.iter().map(|entry| entry.name.as_str()).collect();
    match (names::Index::new(&names).find(name)?, entries) {
        (Some(position), _) => Ok(&entries[position]),
        (None, [only]) if alone => Ok(only),
        (None, []) => refuse!("it holds no array"),
        (None, _) => refuse!(
            "it has no array {}, only {}; save the array under that name",
            quote(name),
            list(names.into_iter())
        ),
    }
}

impl Content {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if bytes.starts_with(npy::MAGIC) {
            npy::parse(bytes).map(Self::Array)
        } else if bytes.starts_with(archive::MAGIC) {
            archive::parse(bytes)
        } else if picture::format(bytes).is_some() {
            Ok(Self::Picture(bytes.to_vec()))
        } else if tensor_proto::starts(bytes) {
            tensor_proto::parse(bytes).map(Self::Array)
        } else if let Some(advice) = foreign_format(bytes) {
            refuse!("{advice}")
        } else {
            let text = text::decode(bytes)?;
            Ok(json::parse(&text)?.unwrap_or(Self::Table(Table::Text(text))))
        }
    }
}

/// What to do with a file that is plainly something else.
fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [] => "it is empty",
        [0x08, 1..0x20, ..] => {
            "it is an ONNX model, not an input; are --model and --input swapped?"
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "it is an old .xls workbook, or has a password; save it as plain .xlsx or as CSV"
        }
        [0x80, 2..=5, ..] => "it is a pickle; save the array with numpy.save",
        [0x1f, 0x8b, ..] => "it is compressed; unpack it with gunzip",
        [b'G', b'I', b'F', b'8', ..] | [_, _, _, _, b'f', b't', b'y', b'p', ..] => {
            "this image format is not supported; convert it to PNG or JPEG"
        }
        _ => return None,
    })
}
