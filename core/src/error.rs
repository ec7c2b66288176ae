//! The library's one error type.

use std::error::Error as StdError;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use packshare_kernels::BackendError;
use packshare_net::{NetError, Peer};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why something failed. Its text names the cause and the remedy, and never holds a secret.
///
/// The text is complete by itself. [`source`](StdError::source) gives the underlying error, such as
/// an [`io::Error`], to programs that want to examine it.
#[derive(Debug, Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    party: Option<usize>,
    retryable: bool,
    source: Option<Source>,
}

/// A cause is never changed once it is stored, so a panic cannot leave it half updated.
type Source = Arc<AssertUnwindSafe<Box<dyn StdError + Send + Sync>>>;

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

    /// `message` starts in lower case, ends without a full stop, and gives the cause, then the remedy.
    /// Errors of the kinds `Network` and `Busy` start as retryable.
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let retryable = matches!(kind, ErrorKind::Network | ErrorKind::Busy);
        Self { kind, message: message.to_string(), party: None, retryable, source: None }
    }

    /// An error with the text of `cause`, which becomes its source.
    #[doc(hidden)]
    pub fn from_cause(kind: ErrorKind, cause: impl StdError + Send + Sync + 'static) -> Self {
        Self::new(kind, &cause).with_source(cause)
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_source(self, cause: impl StdError + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(AssertUnwindSafe(Box::new(cause)))), ..self }
    }

    /// Blames the party with this `index`, which counts from 0 as it does inside packshare.
    #[doc(hidden)]
    #[must_use]
    pub fn with_party_index(self, index: usize) -> Self {
        Self { party: Some(index.saturating_add(1)), ..self }
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_retryable(self, retryable: bool) -> Self {
        Self { retryable, ..self }
    }

    /// Replaces the text and keeps all else.
    #[doc(hidden)]
    #[must_use]
    pub fn with_message(self, message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), ..self }
    }

    /// The error of work that its caller has stopped.
    #[doc(hidden)]
    pub fn interrupted() -> Self {
        Self::new(ErrorKind::Interrupted, "the run was interrupted")
    }

    /// A failure to `action` ("read", "write") the file at `path`.
    #[doc(hidden)]
    pub fn file(action: &str, path: &Path, cause: io::Error) -> Self {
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
        let message = format!("cannot {action} {}: {cause}{remedy}", path.display());
        Self::new(ErrorKind::File, message).with_source(cause)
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

impl From<BackendError> for Error {
    fn from(error: BackendError) -> Self {
        Self::from_cause(ErrorKind::Backend, error)
    }
}

impl From<NetError> for Error {
    fn from(error: NetError) -> Self {
        use NetError::{Broken, Closed, Io, KeyRefused, Silent, UnknownKey};
        let refused = matches!(error, UnknownKey { .. } | KeyRefused { .. });
        let kind = if refused { ErrorKind::Refused } else { ErrorKind::Network };
        // A lost connection may come back. A wrong key or a malformed message will be wrong again.
        let retryable = matches!(error, Silent { .. } | Closed { .. } | Io { .. } | Broken);
        let peer = error.peer();
        let error = Self::from_cause(kind, error).with_retryable(retryable);
        match peer {
            Some(Peer::Party(index)) => error.with_party_index(index),
            _ => error,
        }
    }
}

impl From<packshare_protocol::Error> for Error {
    fn from(error: packshare_protocol::Error) -> Self {
        use packshare_protocol::Error as Cause;
        let kind = match error {
            Cause::Net(cause) => return cause.into(),
            Cause::Backend(cause) => return cause.into(),
            Cause::Parties(_) | Cause::Threshold { .. } => ErrorKind::Settings,
            Cause::Plan(_) => ErrorKind::Model,
            Cause::Memory { .. } | Cause::ProgramMemory { .. } => ErrorKind::Memory,
            Cause::Sample { .. } => ErrorKind::Input,
            Cause::Entropy(_) => ErrorKind::Backend,
            _ => ErrorKind::Network,
        };
        let retryable = matches!(error, Cause::RandomZero);
        Self::from_cause(kind, error).with_retryable(retryable)
    }
}

#[cfg(test)]
mod tests {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    use super::*;

    #[test]
    fn the_cause_survives_a_clone() {
        fn copy<T: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(value: &T) -> T {
            value.clone()
        }
        let error = copy(&Error::file("read", Path::new("x"), io::ErrorKind::NotFound.into()));
        let cause = error.source().unwrap().downcast_ref::<io::Error>().unwrap();
        assert_eq!(cause.kind(), io::ErrorKind::NotFound);
        assert_eq!((error.party(), error.is_retryable()), (None, false));
    }

    #[test]
    fn a_lost_party_is_named_as_in_the_text_and_may_come_back() {
        let peer = Peer::Party(2);
        let lost = Error::from(packshare_protocol::Error::Net(NetError::Closed { peer }));
        assert!(lost.to_string().starts_with("party 3 "));
        assert_eq!((lost.party(), lost.is_retryable()), (Some(3), true));

        let refused = Error::from(NetError::KeyRefused { peer });
        assert_eq!((refused.party(), refused.is_retryable()), (Some(3), false));
        assert!(!Error::from(NetError::FileLimit { needed: 9, limit: 8 }).is_retryable());
    }
}
