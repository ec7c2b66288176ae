//! The library's one error type.
//!
//! `packshare` re-exports the error and its kinds. Only its own crates make errors, with [`BuildError`].

mod build;
mod causes;

use std::error::Error as StdError;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

pub use build::BuildError;
pub use packshare_readers::printable_path;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something failed. Its text names the cause and the remedy, and never holds a secret.
///
/// The text is complete by itself. [`source`](StdError::source) gives the underlying error, such as
/// an [`std::io::Error`], to programs that want to examine it.
#[derive(Debug, Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    party: Option<usize>,
    retryable: bool,
    source: Option<Cause>,
}

/// A cause is never changed once it is stored, so a panic cannot leave it half updated.
type Cause = Arc<AssertUnwindSafe<Box<dyn StdError + Send + Sync>>>;

/// The broad cause of an [`Error`], for programs that react to it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The settings are impossible or contradict each other.
    Settings,
    /// A file could not be read or written.
    File,
    /// The model is damaged, too large or unsupported.
    Model,
    /// The input is damaged, out of range or does not fit the model.
    Input,
    /// The backend is missing from this machine, or failed.
    Backend,
    /// A connection failed, or a peer did not answer in time.
    Network,
    /// The run does not fit in the memory budget.
    Memory,
    /// A hidden value left its fixed-point range, so there is no result.
    Overflow,
    /// A result differs from its reference.
    Mismatch,
    /// A party refused the key or the request, or has another cluster file or release.
    Refused,
    /// The cluster has too much to do; try again later.
    Busy,
    /// The caller stopped the work.
    Interrupted,
}

impl Error {
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The party that failed or refused, if one is known. Parties count from 1, in the order of the
    /// cluster file.
    pub fn party(&self) -> Option<usize> {
        self.party
    }

    /// Whether the same call may succeed later with nothing changed by the caller, as when a party
    /// is restarting or the cluster is busy.
    pub fn is_retryable(&self) -> bool {
        self.retryable
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.source.as_ref().map(|source| &*source.0 as _)
    }
}
