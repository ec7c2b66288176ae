//! Reads the files that users have into samples of a model's input.
//!
//! A file's content, not its name, decides how it is read. Whatever could be read in two ways is
//! refused, with the option that settles it.
//!
//! A file is first parsed into [`InputData`], which needs no model. [`dynamic_shapes`] takes the sizes
//! that a model leaves open from the sources, and [`assemble()`] matches them to its inputs.

mod archive;
mod array;
mod assemble;
mod class_names;
mod columns;
mod dynamic;
mod error;
mod input_data;
mod json;
mod labels;
mod layout;
mod names;
mod npy;
mod options;
mod picture;
mod samples;
mod table;
mod tensor;
mod tensor_proto;
mod text;

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use packshare_plan::Signature;

pub use archive::write_npz;
pub use assemble::assemble;
pub use class_names::read_class_names;
pub use dynamic::{Declared, dynamic_shapes};
use error::refuse;
pub use error::{InputError, printable_path};
pub use input_data::InputData;
pub use labels::Labels;
pub use layout::shape_text;
pub use npy::{write_npy, write_typed_npy};
pub use options::{Background, Channels, Decimal, Options, Resize};
pub use samples::Samples;

pub use tensor::Tensor;

/// The largest file that is read.
pub const MAX_FILE_BYTES: u64 = 1 << 30;
/// The most numbers in one input, over all its samples.
pub const MAX_VALUES: usize = 1 << 27;
/// The most samples in one input.
pub const MAX_SAMPLES: usize = 1 << 20;

type Result<T> = std::result::Result<T, InputError>;

/// Reads a file or a folder for a model whose one input is real numbers of `sample_shape`.
pub fn read(path: &Path, sample_shape: &[usize], options: &Options) -> Result<Samples> {
    for_shape(InputData::open(path)?, sample_shape, options)
}

/// Like [`read`], for a file that is already in memory.
pub fn from_bytes(bytes: &[u8], sample_shape: &[usize], options: &Options) -> Result<Samples> {
    for_shape(InputData::from_bytes(bytes)?, sample_shape, options)
}

/// Like [`read`], for any source.
pub fn for_shape(source: InputData, sample_shape: &[usize], options: &Options) -> Result<Samples> {
    assemble(&[source], &Signature::unnamed(sample_shape.to_vec(), Vec::new()), options)
}

/// Reads a `.npy` file of numbers in the shape that it has.
pub fn read_npy(path: &Path) -> Result<Tensor> {
    let array = npy::parse(&read_file(path)?);
    array.and_then(array::Array::into_tensor).map_err(|error| error.in_file(path))
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |cause| InputError::Unreadable { path: path.to_owned(), cause };
    let mut size = fs::metadata(path).map_err(unreadable)?.len();
    let mut bytes = Vec::new();
    if size <= MAX_FILE_BYTES {
        bytes.reserve(size as usize);
        // A pipe has no size until it ends.
        let mut file = File::open(path).map_err(unreadable)?.take(MAX_FILE_BYTES + 1);
        size = file.read_to_end(&mut bytes).map_err(unreadable)? as u64;
    }
    if size > MAX_FILE_BYTES {
        let problem = format!("it is over the limit of {} GiB; split it", MAX_FILE_BYTES >> 30);
        return Err(InputError::Invalid(problem).in_file(path));
    }
    Ok(bytes)
}

fn check_size(samples: usize, values: usize) -> Result<()> {
    if samples > MAX_SAMPLES || values > MAX_VALUES {
        refuse!(
            "it is over the limit of {MAX_SAMPLES} samples and {MAX_VALUES} numbers; split it into parts"
        );
    }
    Ok(())
}
