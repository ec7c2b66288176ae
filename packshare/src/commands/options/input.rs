//! How input files are read.

use std::path::Path;

use packshare_model::input::{self, Background, Channels, Decimal, Options, Resize};

use super::one_of;
use crate::output::terminal;
use crate::{Input, Result};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reading samples")]
pub struct InputArgs {
    /// What black and white become; also rescales arrays and tables of 0..255 [default for images: 0..1]
    #[arg(long, value_name = "LOW..HIGH", value_parser = range, allow_hyphen_values = true)]
    pixel_range: Option<(f64, f64)>,
    /// Subtract this next: one number, or one for each channel or column
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_hyphen_values = true)]
    mean: Vec<f64>,
    /// Then divide by this: one number, or one for each channel or column
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    std: Vec<f64>,
    /// Fit images of another size, by cutting their edges or changing their proportions
    #[arg(long, value_name = "HOW", value_parser = one_of([("crop", Resize::Crop), ("stretch", Resize::Stretch)]))]
    resize: Option<Resize>,
    /// What shows through transparent pixels
    #[arg(long, value_name = "COLOUR", value_parser = one_of([("white", Background::White), ("black", Background::Black)]))]
    background: Option<Background>,
    /// Where the model has its channel axis, if its shape leaves that open
    #[arg(long, value_name = "WHERE", value_parser = one_of([("first", Channels::First), ("last", Channels::Last)]))]
    channels: Option<Channels>,
    /// Columns of a table to leave out, by heading or by number from 1
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    skip_columns: Vec<String>,
    /// A table's decimal mark, if its numbers leave that open
    #[arg(long, value_name = "MARK", value_parser = one_of([("point", Decimal::Point), ("comma", Decimal::Comma)]))]
    decimal: Option<Decimal>,
    /// Whether a table's first row of numbers is a header
    #[arg(long, value_name = "ANSWER", value_parser = one_of([("yes", true), ("no", false)]))]
    numeric_header: Option<bool>,
}

impl InputArgs {
    /// Reads the samples at `path` for a model whose input has `shape`, and shows any notes.
    pub fn read(&self, path: &Path, shape: &[usize]) -> Result<Input> {
        let options = Options {
            pixel_range: self.pixel_range,
            mean: self.mean.clone(),
            deviation: self.std.clone(),
            resize: self.resize,
            background: self.background,
            channels: self.channels,
            decimal: self.decimal,
            numeric_header: self.numeric_header,
            skip_columns: self.skip_columns.clone(),
        };
        let samples = input::read(path, shape, &options)?;
        for note in &samples.notes {
            terminal::note(format_args!("{}: {note}", path.display()));
        }
        Ok(Input(samples))
    }
}

fn range(text: &str) -> Result<(f64, f64), &'static str> {
    let ends = text.split_once("..").or(text.split_once(','));
    ends.and_then(|(low, high)| Some((low.trim().parse().ok()?, high.trim().parse().ok()?)))
        .ok_or("give two numbers, such as 0..255 or -1..1")
}
