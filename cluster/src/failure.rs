//! Why a request failed, as an owner or client sees it.

use packshare_error::{BuildError, Error, ErrorKind};
use packshare_net::{NetError, Peer};

use crate::wire::Refusal;

#[derive(Debug, Clone)]
pub(crate) enum Failure {
    Refused { party: usize, refusal: Refusal },
    Other(Error),
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

impl Failure {
    /// `party` said something that the protocol does not allow here.
    pub fn unexpected(party: usize) -> Self {
        NetError::Malformed { peer: Peer::Party(party) }.into()
    }

    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused { refusal, .. } => Some(refusal),
            Self::Other(_) => None,
        }
    }

    /// Whether it comes from a lost or changing party, so that the caller should try again itself.
    pub fn is_transient(&self) -> bool {
        use Refusal::{Interrupted, Outvoted, Replaced, Unavailable};
        match self {
            Self::Refused { refusal, .. } => {
                matches!(refusal, Interrupted | Outvoted | Replaced | Unavailable(_))
            }
            Self::Other(error) => error.kind() == ErrorKind::Network && error.is_retryable(),
        }
    }

    /// Whether the caller has already waited out its deadline for a party.
    pub fn is_silence(&self) -> bool {
        let Self::Other(error) = self else { return false };
        let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref());
        matches!(cause, Some(NetError::Silent { .. }))
    }

    pub fn into_error(self) -> Error {
        let (party, refusal) = match self {
            Self::Refused { party, refusal } => (party, refusal),
            Self::Other(error) => return error,
        };
        let (kind, message) = match refusal {
            Refusal::Unavailable(missing) if !missing.is_empty() => {
                let absent = |&peer| {
                    format!("{} is not answering {}", Peer::Party(peer), Peer::Party(party))
                };
                let message = missing.iter().map(absent).collect::<Vec<_>>().join(", ");
                return Error::new(ErrorKind::Network, message).with_party_index(missing[0]);
            }
            Refusal::Interrupted | Refusal::Outvoted | Refusal::Unavailable(_) => {
                let message = "the parties keep losing each other; see their logs";
                return Error::new(ErrorKind::Network, message);
            }
            Refusal::Replaced => {
                return Error::new(
                    ErrorKind::Busy,
                    "busy: the model keeps being replaced; try again",
                );
            }
            Refusal::Busy(message) => (ErrorKind::Busy, message),
            Refusal::Forbidden(message) => (ErrorKind::Refused, message),
            Refusal::Invalid(message) => (ErrorKind::Settings, message),
            Refusal::Model(message) | Refusal::UnknownModel(message) => (ErrorKind::Model, message),
            Refusal::Memory(message) => (ErrorKind::Memory, message),
            Refusal::Store(message) => (ErrorKind::File, message),
        };
        Error::new(kind, message).with_party_index(party)
    }
}
