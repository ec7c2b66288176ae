//! The fixed-point formats.

use packshare_frontend::values::{self, Named};

use super::{InputArgs, SampleFile, named};
use crate::{Model, Precision, Result, Rounding};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Precision")]
pub struct PrecisionArgs {
    /// Choose each layer's scale from these typical samples, in any form that --input takes
    #[arg(long, value_name = "SAMPLES")]
    pub calibrate: Vec<SampleFile>,
    /// The fractional bits of every activation, instead of calibrating [default: 13]
    #[arg(long, value_name = "BITS", value_parser = values::bits, conflicts_with = "calibrate")]
    fraction_bits: Option<u32>,
    /// The fractional bits of weights [default: 20, or 13 with --protocol paper]
    #[arg(long, value_name = "BITS", value_parser = values::bits)]
    weight_bits: Option<u32>,
    /// The bits that the fused protocol compares; more give range and cost traffic [default: 24]
    #[arg(long, value_name = "BITS", value_parser = values::bits)]
    window_bits: Option<u32>,
    /// exact gives the same result on every run and with any parties, and sends more
    #[arg(long, value_name = "HOW", default_value = Rounding::default().name(), value_parser = named::<Rounding>())]
    rounding: Rounding,
}

impl PrecisionArgs {
    /// The precision for `model`.
    pub fn read(&self, reading: &InputArgs, model: &Model) -> Result<Precision> {
        let mut precision = Precision::new().rounding(self.rounding);
        if !self.calibrate.is_empty() {
            precision = precision.calibrate(reading.read(&self.calibrate, &model.signature())?);
        }
        precision = self.fraction_bits.into_iter().fold(precision, Precision::fraction_bits);
        precision = self.weight_bits.into_iter().fold(precision, Precision::weight_bits);
        Ok(self.window_bits.into_iter().fold(precision, Precision::window_bits))
    }
}
