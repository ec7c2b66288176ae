//! Making errors.

use std::error::Error as StdError;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use crate::{Error, ErrorKind, printable_path};

/// How packshare's own crates make an [`Error`]. It is no part of the stable API.
pub trait BuildError {
    /// `message` starts in lower case, ends without a full stop, and gives the cause, then the remedy.
    /// Errors of the kinds `Network` and `Busy` start as retryable.
    fn new(kind: ErrorKind, message: impl fmt::Display) -> Self;

    /// An error with the text of `cause`, which becomes its source.
    fn from_cause(kind: ErrorKind, cause: impl StdError + Send + Sync + 'static) -> Self;

    /// Makes `cause` its source, and keeps the text.
    #[must_use]
    fn with_source(self, cause: impl StdError + Send + Sync + 'static) -> Self;

    /// Blames the party with this `index`, which counts from 0 as it does inside packshare.
    #[must_use]
    fn with_party_index(self, index: usize) -> Self;

    /// Says whether the same call may succeed later.
    #[must_use]
    fn with_retryable(self, retryable: bool) -> Self;

    /// Replaces the text and keeps all else.
    #[must_use]
    fn with_message(self, message: impl fmt::Display) -> Self;

    /// The error of work that its caller has stopped.
    fn interrupted() -> Self;

    /// A failure to `action` ("read", "write") the file at `path`.
    fn file(action: &str, path: &Path, cause: io::Error) -> Self;
}

impl BuildError for Error {
    fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let retryable = matches!(kind, ErrorKind::Network | ErrorKind::Busy);
        Self { kind, message: message.to_string(), party: None, retryable, source: None }
    }

    fn from_cause(kind: ErrorKind, cause: impl StdError + Send + Sync + 'static) -> Self {
        Self::new(kind, &cause).with_source(cause)
    }

    fn with_source(self, cause: impl StdError + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(AssertUnwindSafe(Box::new(cause)))), ..self }
    }

    fn with_party_index(self, index: usize) -> Self {
        Self { party: Some(index.saturating_add(1)), ..self }
    }

    fn with_retryable(self, retryable: bool) -> Self {
        Self { retryable, ..self }
    }

    fn with_message(self, message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), ..self }
    }

    fn interrupted() -> Self {
        Self::new(ErrorKind::Interrupted, "the run was interrupted")
    }

    fn file(action: &str, path: &Path, cause: io::Error) -> Self {
        let remedy = match cause.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => "; check the path",
            io::ErrorKind::IsADirectory => "; name a file",
            io::ErrorKind::AlreadyExists => "; remove it or choose another path",
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                "; change its permissions or choose another path"
            }
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "; free some space",
            _ => "",
        };
        let message = format!("cannot {action} {}: {cause}{remedy}", printable_path(path));
        Self::new(ErrorKind::File, message).with_source(cause)
    }
}
