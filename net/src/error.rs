//! What can go wrong on a connection, and with whom.

use std::time::Duration;
use std::{fmt, io};

use rustls::{AlertDescription, CertificateError};

use crate::PublicKey;

/// The other end of a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Peer {
    /// The party with this index, counted from 0.
    Party(usize),
    /// Whoever connected to a party, usually an owner or a client.
    Caller,
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Party(index) => write!(f, "party {}", index + 1),
            Self::Caller => f.write_str("the caller"),
        }
    }
}

/// A failure to connect or to communicate. It never holds the contents of a message.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message explains its fields")]
pub enum NetError {
    #[error("{peer} is not answering (silent for {waited:.0?})")]
    Silent { peer: Peer, waited: Duration },
    #[error("{peer} is not answering (it closed the connection)")]
    Closed { peer: Peer },
    #[error("{peer} is not answering ({cause})")]
    Io {
        peer: Peer,
        #[source]
        cause: io::Error,
    },
    #[error("{peer} is out of step: it sent {actual} where {expected} was due")]
    OutOfStep { peer: Peer, expected: String, actual: String },
    #[error("a message of {length} bytes to or from {peer} is over the limit of {limit}")]
    Oversized { peer: Peer, length: usize, limit: usize },
    #[error("a message to or from {peer} is malformed")]
    Malformed { peer: Peer },
    #[error("{peer} has a key that the cluster file does not give it{}", describe(key))]
    UnknownKey { peer: Peer, key: Option<PublicKey> },
    #[error("{peer} refused this key; have its operator add the key to the cluster file")]
    KeyRefused { peer: Peer },
    #[error("TLS with {peer} failed: {cause}")]
    Tls {
        peer: Peer,
        #[source]
        cause: rustls::Error,
    },
    #[error("the mesh cannot be used after an exchange that failed or was cancelled")]
    Broken,
    #[error(
        "this needs {needed} open files, but the hard limit is {limit}; \
         raise it (`ulimit -Hn`) or use fewer parties"
    )]
    FileLimit { needed: u64, limit: u64 },
    #[error("cannot set up connections on this machine: {0}")]
    Setup(#[source] io::Error),
}

fn describe(key: &Option<PublicKey>) -> String {
    key.map(|key| format!(" (fingerprint {})", key.fingerprint())).unwrap_or_default()
}

impl NetError {
    /// Whose connection failed, if it was one connection.
    pub fn peer(&self) -> Option<Peer> {
        match self {
            Self::Silent { peer, .. }
            | Self::Closed { peer }
            | Self::Io { peer, .. }
            | Self::OutOfStep { peer, .. }
            | Self::Oversized { peer, .. }
            | Self::Malformed { peer }
            | Self::UnknownKey { peer, .. }
            | Self::KeyRefused { peer }
            | Self::Tls { peer, .. } => Some(*peer),
            Self::Broken | Self::FileLimit { .. } | Self::Setup(_) => None,
        }
    }

    pub(crate) fn from_io(peer: Peer, cause: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof, WriteZero};
        match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(
                CertificateError::ApplicationVerificationFailure,
            )) => Self::UnknownKey { peer, key: None },
            Some(rustls::Error::AlertReceived(AlertDescription::AccessDenied)) => {
                Self::KeyRefused { peer }
            }
            Some(other) => Self::Tls { peer, cause: other.clone() },
            None => match cause.kind() {
                BrokenPipe | ConnectionReset | UnexpectedEof | WriteZero => Self::Closed { peer },
                _ => Self::Io { peer, cause },
            },
        }
    }
}

/// Waits for one step of input or output with `peer`, for at most `deadline`.
pub(crate) async fn within<T>(
    deadline: Duration,
    peer: Peer,
    step: impl Future<Output = io::Result<T>>,
) -> Result<T, NetError> {
    match tokio::time::timeout(deadline, step).await {
        Ok(outcome) => outcome.map_err(|cause| NetError::from_io(peer, cause)),
        Err(_) => Err(NetError::Silent { peer, waited: deadline }),
    }
}
