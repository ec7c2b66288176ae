//! Many inferences of one model, with every role in this process.

use std::ops::ControlFlow;

use packshare_clear::{Input, Model};
use packshare_error::Result;

use crate::{Inference, RunOptions, Runner, Settings};

/// Like [`infer`](crate::infer) for one input after another. Only the first run plans the model and
/// shares its weights. Every run has fresh preprocessing.
///
/// Unless the settings fix the precision, it suits the first input. If a later one is out of range,
/// overflows or comes out inaccurate, the model is planned for that one, and shared again.
#[derive(Debug)]
pub struct Session {
    model: Model,
    runner: Runner,
}

impl Session {
    /// A session under secret sharing. It refuses impossible parties, and starts nothing yet.
    pub fn new(model: Model, settings: Settings) -> Result<Self> {
        Ok(Self { model, runner: Runner::new(settings.0)? })
    }

    /// A session that computes the same fixed-point numbers in the clear, and much faster. Nothing
    /// is shared, so it protects nothing, and its reports are all zeros.
    pub fn simulated(model: Model, settings: Settings) -> Result<Self> {
        Self::new(model, Settings(RunOptions { simulate: true, ..settings.0 }))
    }

    /// The model that it runs.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Runs the model on `input`. It fails as [`infer`](crate::infer) does, and can be used again
    /// after any error.
    pub fn run(&mut self, input: &Input) -> Result<Inference> {
        self.run_with_progress(input, |_, _| ControlFlow::Continue(()))
    }

    /// Like [`run`](Self::run). Several times a second, `progress` hears the fraction done and what
    /// is being done. If it breaks, the run fails with
    /// [`Interrupted`](packshare_error::ErrorKind::Interrupted) once the parties reach an exchange,
    /// or work in the clear reaches the end of a sample.
    pub fn run_with_progress(
        &mut self,
        input: &Input,
        progress: impl Fn(f64, &str) -> ControlFlow<()> + Sync,
    ) -> Result<Inference> {
        Ok(self.runner.run_and_compare(&self.model, input, &progress)?.0.inference)
    }
}
