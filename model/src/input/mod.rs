//! Reads the files that users have into samples of a model's input.
//!
//! A file's content, not its name, decides how it is read. Whatever could be read in two ways is
//! refused, with the option that settles it.

mod error;
mod labels;
mod layout;
mod npy;
mod number;
mod options;
mod picture;
mod table;
mod text;

use std::fmt;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

pub use error::InputError;
use error::refuse;
pub use labels::{read_class_names, read_labels};
pub use layout::shape_text;
pub use npy::write_npy;
pub use options::{Background, Channels, Decimal, Options, Resize};

use crate::Tensor;

/// The largest file that is read.
pub const MAX_FILE_BYTES: u64 = 1 << 30;
/// The most numbers in one input, over all its samples.
pub const MAX_VALUES: usize = 1 << 27;
/// The most samples in one input.
pub const MAX_SAMPLES: usize = 1 << 20;

type Result<T> = std::result::Result<T, InputError>;

/// One or more samples of a model's input, all finite. `Debug` shows only how many there are.
#[derive(Clone, PartialEq)]
pub struct Samples {
    /// Each sample's elements, last axis fastest.
    pub values: Vec<Vec<f64>>,
    /// The file name of each image of a folder. Empty for other inputs.
    pub names: Vec<String>,
    /// What the user should know about how the input was read.
    pub notes: Vec<String>,
    /// The size of the sample's leading axis, if the samples lie end to end along it.
    batch: Option<usize>,
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Samples({})", self.values.len())
    }
}

impl Samples {
    /// Cuts `values` into samples, which a file holds `stacked` along an axis of their own or not.
    fn cut(values: &[f64], sample_shape: &[usize], stacked: bool) -> Result<Self> {
        let len: usize = sample_shape.iter().product();
        if values.is_empty() || len == 0 {
            refuse!("it holds no samples");
        }
        check_size(values.len() / len, values.len())?;
        if let Some(index) = values.iter().position(|value| !value.is_finite()) {
            refuse!(
                "element {} of sample {} is {}, counting from 0; replace NaN and infinite values",
                index % len,
                index / len,
                values[index]
            );
        }
        Ok(Self {
            values: values.chunks_exact(len).map(<[f64]>::to_vec).collect(),
            names: Vec::new(),
            notes: Vec::new(),
            batch: sample_shape.first().copied().filter(|&size| size == 1 || !stacked),
        })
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

/// Reads a `.npy` array, a PNG or JPEG image, a folder of images or a CSV table.
pub fn read(path: &Path, sample_shape: &[usize], options: &Options) -> Result<Samples> {
    let samples = if path.is_dir() {
        options.check().and_then(|()| picture::read_folder(path, sample_shape, options))
    } else {
        from_bytes(&read_file(path)?, sample_shape, options)
    };
    samples.map_err(|error| error.in_file(path))
}

/// Like [`read`], for a file that is already in memory.
pub fn from_bytes(bytes: &[u8], sample_shape: &[usize], options: &Options) -> Result<Samples> {
    options.check()?;
    if bytes.starts_with(npy::MAGIC) {
        let (array, holds_bytes) = npy::parse(bytes)?;
        let mut samples = from_array(array, sample_shape, options)?;
        let as_stored = options.pixel_range.is_none() && options.deviation.is_empty();
        if holds_bytes && as_stored && samples.values.iter().flatten().any(|&value| value > 1.0) {
            let note = "the array holds bytes, which are taken as they are; \
                        if the model expects 0..1, add --pixel-range 0..1";
            samples.notes.push(note.to_owned());
        }
        return Ok(samples);
    }
    if picture::is_picture(bytes) {
        return picture::read_one(bytes, sample_shape, options);
    }
    if let Some(advice) = foreign_format(bytes) {
        refuse!("{advice}");
    }
    let mut samples = table::read(bytes, sample_shape, options)?;
    options.rescale_numbers(&mut samples, sample_shape)?;
    Ok(samples)
}

/// Takes an array of one sample or several, with or without its axes of size 1.
pub fn from_array(array: Tensor, sample_shape: &[usize], options: &Options) -> Result<Samples> {
    let stacked = layout::fit_array(array.shape(), sample_shape)?;
    let mut samples = Samples::cut(array.values(), sample_shape, stacked)?;
    options.rescale_numbers(&mut samples, sample_shape)?;
    Ok(samples)
}

/// Reads a `.npy` file in the shape that it has.
pub fn read_npy(path: &Path) -> Result<Tensor> {
    Ok(npy::parse(&read_file(path)?).map_err(|error| error.in_file(path))?.0)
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

/// What to do with a file that is plainly something else.
fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    let at =
        |offset: usize, magic: &[u8]| bytes.get(offset..).is_some_and(|b| b.starts_with(magic));
    let pictures: [(usize, &[u8]); 5] =
        [(0, b"GIF8"), (8, b"WEBP"), (0, b"II*\0"), (0, b"MM\0*"), (4, b"ftyp")];
    Some(match bytes {
        [] => "it is empty",
        [0x08, 1..0x20, ..] => {
            "it is an ONNX model, not an input; are --model and --input swapped?"
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] | [0x80, 2..=5, ..] => {
            "it is an archive, a workbook or a pickle (such as .npz, .xlsx or .pt); \
             save one array with numpy.save, or one sheet as CSV"
        }
        [0x1f, 0x8b, ..] => "it is compressed; unpack it with gunzip",
        _ if pictures.iter().any(|(offset, magic)| at(*offset, magic))
            || (at(0, b"BM") && at(6, &[0; 4])) =>
        {
            "this image format is not supported; convert it to PNG or JPEG"
        }
        _ => return None,
    })
}
