//! The commands as calls, for the Python package.
//!
//! Options arrive spelled as flags, so that each has one parser, one default and one message. Data
//! arrives as [`Source`]s. Nothing here prints.

mod caller;
mod outputs;
mod report;
mod session;
mod trial;

pub use caller::Caller;
pub use packshare_core::ModelFile;
pub use packshare_plan::printable;
pub use packshare_readers::{InputError, Source};
use serde_json::{Value, json};
pub use session::FileSession;
pub use trial::Trial;

use super::options::{InputArgs, PrecisionArgs};
pub use crate::local::Watcher;
use crate::{Error, ErrorKind, Model, Precision, Result};

/// The outcome of a call. It has no `Debug`, since it holds results.
pub struct Reply {
    /// A JSON object, whose `notes` are sentences for the user.
    pub document: String,
    /// The elements of each of the document's `arrays`.
    pub arrays: Vec<Vec<f64>>,
}

impl Reply {
    fn new(mut document: Value, notes: impl IntoIterator<Item = String>) -> Self {
        let notes: Vec<_> = notes.into_iter().map(|note| printable(&note)).collect();
        document["notes"] = json!(notes);
        Self { document: document.to_string(), arrays: Vec::new() }
    }
}

/// Parses `flags`. A list comes as one flag for each entry, so an entry may hold commas.
fn parse<T: clap::Args + clap::FromArgMatches>(flags: &[String]) -> Result<T> {
    let command = T::augment_args(clap::Command::new("packshare").no_binary_name(true));
    let matches = command.mut_args(|flag| flag.value_delimiter(None)).try_get_matches_from(flags);
    matches.and_then(|matches| T::from_arg_matches(&matches)).map_err(|error| {
        // The first paragraph is the problem, and the others are about the command line.
        let text = error.to_string();
        let problem =
            text.trim_start_matches("error: ").lines().take_while(|line| !line.is_empty());
        Error::new(ErrorKind::Settings, problem.map(str::trim).collect::<Vec<_>>().join(" "))
    })
}

/// The precision for `model`, calibrated on any samples in `calibration`.
fn precision(
    bits: &PrecisionArgs,
    calibration: &[Source],
    reading: &InputArgs,
    model: &Model,
    notes: &mut Vec<String>,
) -> Result<Precision> {
    let precision = bits.read(reading, model)?;
    if calibration.is_empty() {
        return Ok(precision);
    }
    let samples = reading.assemble_quietly(calibration, &model.signature()).map_err(|error| {
        let message = format!("in the calibration samples, {error}");
        error.with_message(message)
    })?;
    notes.extend_from_slice(samples.notes());
    Ok(precision.calibrate(samples))
}
