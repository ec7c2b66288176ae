//! How a model's real numbers become fixed-point ones.

use packshare_model::planner::{Calibration, PlanError, PlanOptions};
use packshare_plan::Rounding;

use crate::{Error, ErrorKind, Input, Model, Protocol, Result};

/// The fixed-point formats of a model's values. The defaults hold activations within ±1024.
///
/// Numbers of bits that leave no room are refused when the model is planned, with the usable range.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Precision {
    fraction_bits: Option<u32>,
    weight_bits: Option<u32>,
    window_bits: Option<u32>,
    #[doc(hidden)]
    pub rounding: Rounding,
    calibration: Option<Input>,
}

impl Precision {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses each layer's scale from typical samples. The scales are public, and show each
    /// layer's order of magnitude.
    pub fn calibrate(self, samples: Input) -> Self {
        Self { calibration: Some(samples), ..self }
    }

    /// Gives every activation this many fractional bits instead of 13. This excludes calibration.
    pub fn fraction_bits(self, bits: u32) -> Self {
        Self { fraction_bits: Some(bits), ..self }
    }

    /// Gives weights this many fractional bits instead of 20, or 13 in the paper's protocol.
    pub fn weight_bits(self, bits: u32) -> Self {
        Self { weight_bits: Some(bits), ..self }
    }

    /// Makes the fused protocol compare this many bits instead of 24. Traffic grows with them.
    pub fn window_bits(self, bits: u32) -> Self {
        Self { window_bits: Some(bits), ..self }
    }

    /// Sets how the fused protocol rounds. [`Rounding::Exact`] gives the same result on every run and
    /// with any number of parties, and sends more.
    pub fn rounding(self, rounding: Rounding) -> Self {
        Self { rounding, ..self }
    }

    /// Whether the scales are given, so that they never follow an input.
    #[doc(hidden)]
    pub fn is_fixed(&self) -> bool {
        self.calibration.is_some() || self.fraction_bits.is_some()
    }

    /// The samples to calibrate `model` on, if there are any.
    #[doc(hidden)]
    pub fn calibration(&self, model: &Model) -> Result<Option<Calibration>> {
        let Some(input) = &self.calibration else { return Ok(None) };
        Ok(Some(Calibration::new(input.samples_for(&model.graph.signature)?.into_owned())))
    }

    pub(crate) fn plan_options(
        &self,
        protocol: Protocol,
        packing: usize,
        threshold: usize,
    ) -> PlanOptions {
        let mut options = PlanOptions::new(protocol, packing, threshold);
        options.fraction_bits = self.fraction_bits;
        options.weight_bits = self.weight_bits;
        options.window_bits = self.window_bits;
        options.rounding = self.rounding;
        options
    }
}

impl From<PlanError> for Error {
    fn from(error: PlanError) -> Self {
        let kind = match error {
            PlanError::Option { .. }
            | PlanError::WindowWithPaperSuite
            | PlanError::FractionBitsWithCalibration => ErrorKind::Settings,
            PlanError::NoSamples | PlanError::Sample { .. } => ErrorKind::Input,
            PlanError::WouldOverflow { .. } => ErrorKind::Overflow,
            PlanError::Stopped => ErrorKind::Interrupted,
            _ => ErrorKind::Model,
        };
        Self::from_cause(kind, error)
    }
}
