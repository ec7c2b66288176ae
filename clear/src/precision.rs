//! How a model's real numbers become fixed-point ones.

use packshare_plan::Rounding;

use crate::Input;

/// The fixed-point formats of a model's values. The defaults hold activations within ±1024.
///
/// Numbers of bits that leave no room are refused when the model is planned, with the usable range.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Precision {
    pub(crate) fraction_bits: Option<u32>,
    pub(crate) weight_bits: Option<u32>,
    pub(crate) window_bits: Option<u32>,
    pub(crate) rounding: Rounding,
    pub(crate) calibration: Option<Input>,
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
}
