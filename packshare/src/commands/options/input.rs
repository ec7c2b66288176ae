//! How input files are read.

use std::path::{Path, PathBuf};

use packshare_clear::parts;
use packshare_frontend::values;
use packshare_readers::{Background, Channels, Decimal, InputData, Options, Resize};

use super::{named, one_of};
use crate::output::terminal;
use crate::{Input, Result, Signature};

/// The files that `infer` and `query` run a model on.
#[derive(Debug, clap::Args)]
pub struct SampleArgs {
    /// One sample or several: an array (.npy, .npz, JSON, .pb), a table (CSV, .xlsx), an image or a
    /// folder of images. Repeat it as NAME=FILE to give a model's inputs one by one
    #[arg(long, value_name = "SAMPLES", required = true)]
    pub input: Vec<SampleFile>,
}

/// `FILE` or `NAME=FILE`, as `--input` and `--calibrate` take it.
#[derive(Debug, Clone)]
pub struct SampleFile {
    input: Option<String>,
    path: PathBuf,
}

impl From<std::ffi::OsString> for SampleFile {
    fn from(argument: std::ffi::OsString) -> Self {
        let whole = PathBuf::from(argument);
        // A path may hold an equals sign too.
        match whole.to_str().and_then(|text| text.split_once('=')).filter(|_| !whole.exists()) {
            Some((name, path)) => Self { input: Some(name.to_owned()), path: path.into() },
            None => Self { input: None, path: whole },
        }
    }
}

impl SampleFile {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn open_all(files: &[Self]) -> Result<Vec<InputData>> {
        let open = |file: &Self| {
            let source = InputData::open(&file.path)?;
            Ok(file.input.iter().fold(source, |source, name| source.for_input(name)))
        };
        files.iter().map(open).collect()
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reading samples")]
pub struct InputArgs {
    /// What black and white become; also rescales arrays and tables of 0..255 [default for images: 0..1]
    #[arg(long, value_name = "LOW..HIGH", value_parser = values::pixel_range, allow_hyphen_values = true)]
    pixel_range: Option<(f64, f64)>,
    /// Subtract this next: one number, or one for each channel or column
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_hyphen_values = true)]
    mean: Vec<f64>,
    /// Then divide by this: one number, or one for each channel or column
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    std: Vec<f64>,
    /// Fit images of another size, by cutting their edges or changing their proportions
    #[arg(long, value_name = "HOW", value_parser = named::<Resize>())]
    resize: Option<Resize>,
    /// What shows through transparent pixels
    #[arg(long, value_name = "COLOUR", value_parser = named::<Background>())]
    background: Option<Background>,
    /// Where the model has its channel axis, if its shape leaves that open
    #[arg(long, value_name = "WHERE", value_parser = named::<Channels>())]
    channels: Option<Channels>,
    /// Columns of a table to leave out, by heading or by number from 1
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    skip_columns: Vec<String>,
    /// A table's decimal mark, if its numbers leave that open
    #[arg(long, value_name = "MARK", value_parser = named::<Decimal>())]
    decimal: Option<Decimal>,
    /// Whether a table's first row is a header, where it looks like a sample
    #[arg(long, visible_alias = "header", value_name = "ANSWER", value_parser = one_of([("yes", true), ("no", false)]))]
    numeric_header: Option<bool>,
    /// Whether a table's last row is a total, and so no sample
    #[arg(long, value_name = "ANSWER", value_parser = one_of([("yes", true), ("no", false)]))]
    total_row: Option<bool>,
    /// The sheet to read, if a workbook has several
    #[arg(long, value_name = "NAME")]
    sheet: Option<String>,
}

impl InputArgs {
    /// Reads the samples in `files` for a model with `signature`, and shows any notes.
    pub fn read(&self, files: &[SampleFile], signature: &Signature) -> Result<Input> {
        self.assemble(&SampleFile::open_all(files)?, signature)
    }

    /// Like [`read`](Self::read), for files that are open already.
    pub fn assemble(&self, sources: &[InputData], signature: &Signature) -> Result<Input> {
        let input = parts::assemble_input(sources, signature, &self.options())?;
        input.notes().iter().for_each(terminal::note);
        Ok(input)
    }

    pub fn options(&self) -> Options {
        Options {
            pixel_range: self.pixel_range,
            mean: self.mean.clone(),
            deviation: self.std.clone(),
            resize: self.resize,
            background: self.background,
            channels: self.channels,
            decimal: self.decimal,
            numeric_header: self.numeric_header,
            total_row: self.total_row,
            sheet: self.sheet.clone(),
            skip_columns: self.skip_columns.clone(),
        }
    }
}
