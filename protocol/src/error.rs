//! What can go wrong in a protocol run. No message holds a share or a secret.

use packshare_kernels::BackendError;
use packshare_net::NetError;
use packshare_plan::SampleError;

use crate::Scheme;

/// A refused setting or operand, or a failed run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum Error {
    #[error("{0} parties is impossible: use 3 to {max}", max = Scheme::MAX_PARTIES)]
    Parties(usize),
    #[error(
        "a threshold of {threshold} is impossible with {parties} parties: use 1 to {max}, \
         since more than half must be honest"
    )]
    Threshold { parties: usize, threshold: usize, max: usize },
    #[error(
        "{spare} spares is impossible with {parties} parties: use at most {max}, since at least \
         three parties, and more than half, must answer"
    )]
    Spares { parties: usize, spare: usize, max: usize },
    #[error(
        "a threshold of {threshold} is impossible when {spare} of {parties} parties are spares: \
         use 1 to {max}, since more than half of those that answer must be honest"
    )]
    ThresholdWithSpares { parties: usize, spare: usize, threshold: usize, max: usize },
    #[error("a group must be {size} of the {parties} parties, in ascending order")]
    Group { size: usize, parties: usize },
    #[error("the plan cannot run: {0}")]
    Plan(String),
    #[error(
        "each party needs about {} MB of memory, but its budget is {} MB",
        needed.div_ceil(1_000_000), budget / 1_000_000
    )]
    Memory { needed: u64, budget: u64 },
    #[error("the model's program does not fit in the {} MB that are left for it", budget / 1_000_000)]
    ProgramMemory { budget: u64 },
    #[error("{what}: expected {expected}, got {actual}")]
    Length { what: &'static str, expected: usize, actual: usize },
    #[error("received a share that is not a field element")]
    NotCanonical,
    /// `sample` counts from 0.
    #[error("sample {sample}: {cause}")]
    Sample { sample: usize, cause: SampleError },
    #[error("the preprocessing was made for another program")]
    ForeignPreprocessing,
    #[error("the parties' output shares do not belong together")]
    InconsistentOutput,
    #[error("a random value was zero, which has probability 2^-61: run again")]
    RandomZero,
    #[error("the operating system gave no randomness: {0}")]
    Entropy(getrandom::Error),
    #[error(transparent)]
    Backend(#[from] BackendError),
    #[error(transparent)]
    Net(#[from] NetError),
}

pub(crate) fn check_length(
    what: &'static str,
    expected: usize,
    actual: usize,
) -> Result<(), Error> {
    if expected == actual { Ok(()) } else { Err(Error::Length { what, expected, actual }) }
}

pub(crate) fn check_canonical(words: &[u64]) -> Result<(), Error> {
    if packshare_kernels::field::all_canonical(words) { Ok(()) } else { Err(Error::NotCanonical) }
}
