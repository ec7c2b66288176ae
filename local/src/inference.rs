//! A private inference with every role in this process.

use std::ops::ControlFlow;

use packshare_clear::{Input, Model, Output};
use packshare_error::Result;

use crate::{Report, Runner, Settings};

/// Runs `model` on `input` under secret sharing, with real preprocessing, over loopback TCP.
///
/// This process plays the parties, the model owner and the client, and blocks until they are done.
/// Unless the settings fix the precision, the model is calibrated on `input` if the default would
/// overflow or lose accuracy.
///
/// # Errors
///
/// Impossible settings, and a run that would pass the memory budget, are refused before any
/// connection is made. A hidden value that leaves its range gives [`Overflow`](packshare_error::ErrorKind::Overflow).
pub fn infer(model: &Model, input: &Input, settings: &Settings) -> Result<Inference> {
    let run = Runner::new(settings.0.clone())?.run(model, input, &|_, _| ControlFlow::Continue(()));
    Ok(run?.inference)
}

/// The result of [`infer`].
#[derive(Debug, Clone)]
pub struct Inference {
    pub(crate) output: Output,
    pub(crate) report: Report,
    pub(crate) note: Option<String>,
}

impl Inference {
    /// What the client learned.
    pub fn output(&self) -> &Output {
        &self.output
    }

    /// The time and traffic of each phase.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// A sentence that says why the model was calibrated on the input, if it was.
    pub fn calibration_note(&self) -> Option<&str> {
        self.note.as_deref()
    }
}
