//! Why a model cannot be planned. No message quotes a weight or a sample.

use std::ops::RangeInclusive;

use packshare_kernels::BackendError;
use packshare_plan::{InvalidPlan, SampleError};

/// Why a model cannot be planned.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message names its fields")]
pub enum PlanError {
    #[error(
        "{option} must be from {} to {} {given_that}, but is {value}",
        usable.start(),
        usable.end()
    )]
    Option { option: &'static str, value: usize, usable: RangeInclusive<usize>, given_that: String },
    #[error(
        "the paper's protocol compares all 61 bits and has no window; leave the window bits out"
    )]
    WindowWithPaperSuite,
    #[error(
        "the paper's protocol has its own rounding and comparison; use the fused protocol, or leave the choice out"
    )]
    RoundingWithPaperSuite,
    #[error("only the binary gadget rounds exactly; leave the choice of gadget out")]
    ExactWithPrimeGadget,
    #[error("the client would receive values that the outputs do not determine")]
    OpensTooMuch,
    #[error("the label cannot be revealed alone, since {0}; use --reveal scores")]
    NoLabel(&'static str),
    #[error(
        "at layer {layer:?} values come near a clipping bound or padding of 10^9 or more, which \
         packshare takes for no bound at all; scale the values down in the model"
    )]
    NearFarBound { layer: String },
    #[error(
        "layer {layer:?} pads with an infinite value that reaches the arithmetic; such padding must \
         lead to a max-pool, a ReLU or the end of the model"
    )]
    InfinitePadding { layer: String },
    #[error(
        "layer {layer:?} needs a smooth function or a table lookup under sharing, which the paper's \
         protocol does not have; use the fused protocol"
    )]
    SmoothWithPaperSuite { layer: String },
    #[error(
        "the input of layer {layer:?} has too wide a range to follow the layer's function; scale it \
         down in the model, or calibrate on typical samples"
    )]
    RangeTooWide { layer: String },
    #[error("layer {layer:?} normalises rows past the limit of 2^22 elements; use a smaller input")]
    RowTooLong { layer: String },
    #[error(
        "the indices of layer {layer:?} are not exact whole numbers below 2^24 under sharing; make \
         them an input of the model"
    )]
    InexactIndices { layer: String },
    #[error(
        "layer {layer:?} has no finite result on these samples, as happens with an index outside its \
         table, a mask that is not 0 or 1, a division by zero, or the root or logarithm of a \
         negative number; check the samples"
    )]
    Undefined { layer: String },
    #[error("the plan could not be tried in the clear: {0}")]
    Backend(String),
    #[error("calibration chooses each layer's fraction bits; give only one of the two")]
    FractionBitsWithCalibration,
    #[error("there are no samples to calibrate on; give at least one")]
    NoSamples,
    #[error("planning was interrupted")]
    Stopped,
    #[error("sample {index}: {error}")]
    Sample { index: usize, error: SampleError },
    #[error(
        "layer {layer:?} reaches values beyond 2^±400 on the calibration samples; check that they \
         are scaled as the model expects"
    )]
    Diverges { layer: String },
    #[error(
        "the weights of layer {layer:?} are too large for the precision, so that an overflow could \
         go unseen; calibrate on typical samples, or use fewer weight or window bits"
    )]
    WeightsTooLarge { layer: String },
    #[error(
        "layer {layer:?} passes the limit of 2^28 slots in a value or matrix, or 2^30 in all \
         weights, at {packing} slots a pack; use a smaller model, fewer parties or a higher threshold"
    )]
    TooLarge { layer: String, packing: usize },
    #[error(
        "layer {layer:?} would overflow on sample {index}; use fewer fraction or weight bits, or \
         calibrate on samples like this one"
    )]
    WouldOverflow { layer: String, index: usize },
    #[error(
        "even calibrated, the result would be off by {percent:.0}% of its largest value, as happens \
         when one layer mixes huge and tiny values; bring those closer together in the model, or \
         set the weight bits yourself to run it anyway"
    )]
    Inaccurate { percent: f64 },
    #[error(
        "without calibration the result would be off by {percent:.0}% of its largest value or more, \
         as happens when weights or results are too small for the default scale; calibrate on \
         typical samples, or set the weight or fraction bits yourself to use it anyway"
    )]
    NeedsCalibration { percent: f64 },
    #[error(
        "at layer {layer:?} the model passes the limit of 2^40 multiply-adds; use a smaller model \
         or input"
    )]
    TooManyProducts { layer: String },
    #[error(
        "at layer {layer:?} the plan passes the limit of 2^20 steps, of which a max-pool or a softmax \
         takes one for each element of its window or row; use smaller ones or fewer layers"
    )]
    TooManySteps { layer: String },
    #[error(transparent)]
    Invalid(#[from] InvalidPlan),
}

impl From<BackendError> for PlanError {
    fn from(error: BackendError) -> Self {
        Self::Backend(error.to_string())
    }
}
