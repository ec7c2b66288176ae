//! The library's one error type.

use std::path::Path;
use std::{fmt, io};

use packshare_kernels::BackendError;
use packshare_net::NetError;

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something failed. Its text names the cause and the remedy, and never holds a secret.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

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
}

impl Error {
    /// `message` starts in lower case, ends without a full stop, and gives the cause, then the remedy.
    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// A failure to `action` ("read", "write") the file at `path`.
    pub(crate) fn file(action: &str, path: &Path, cause: &io::Error) -> Self {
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
        Self::new(ErrorKind::File, format!("cannot {action} {}: {cause}{remedy}", path.display()))
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<BackendError> for Error {
    fn from(error: BackendError) -> Self {
        Self::new(ErrorKind::Backend, error)
    }
}

impl From<NetError> for Error {
    fn from(error: NetError) -> Self {
        let refused = matches!(error, NetError::UnknownKey { .. } | NetError::KeyRefused { .. });
        Self::new(if refused { ErrorKind::Refused } else { ErrorKind::Network }, error)
    }
}

impl From<packshare_protocol::Error> for Error {
    fn from(error: packshare_protocol::Error) -> Self {
        use packshare_protocol::Error as Cause;
        let kind = match error {
            Cause::Parties(_) | Cause::Threshold { .. } => ErrorKind::Settings,
            Cause::Plan(_) => ErrorKind::Model,
            Cause::Memory { .. } => ErrorKind::Memory,
            Cause::Sample { .. } => ErrorKind::Input,
            Cause::Backend(_) | Cause::Entropy(_) => ErrorKind::Backend,
            _ => ErrorKind::Network,
        };
        Self::new(kind, error)
    }
}
