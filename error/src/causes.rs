//! The kind that each lower crate's errors have.

use packshare_kernels::BackendError;
use packshare_model::planner::PlanError;
use packshare_net::{NetError, Peer};
use packshare_onnx::OnnxError;
use packshare_readers::InputError;

use crate::{BuildError, Error, ErrorKind};

impl From<InputError> for Error {
    fn from(error: InputError) -> Self {
        match error {
            InputError::Unreadable { path, cause } => Self::file("read", &path, cause),
            invalid => Self::from_cause(ErrorKind::Input, invalid),
        }
    }
}

impl From<OnnxError> for Error {
    fn from(error: OnnxError) -> Self {
        let unreadable =
            matches!(error, OnnxError::Unreadable { .. } | OnnxError::ExternalData { .. });
        Self::from_cause(if unreadable { ErrorKind::File } else { ErrorKind::Model }, error)
    }
}

impl From<PlanError> for Error {
    fn from(error: PlanError) -> Self {
        let kind = match error {
            PlanError::Option { .. }
            | PlanError::WindowWithPaperSuite
            | PlanError::FractionBitsWithCalibration => ErrorKind::Settings,
            PlanError::NoSamples | PlanError::Sample { .. } => ErrorKind::Input,
            PlanError::WouldOverflow { .. } => ErrorKind::Overflow,
            PlanError::Stopped => ErrorKind::Interrupted,
            _ => ErrorKind::Model,
        };
        Self::from_cause(kind, error)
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
    use std::error::Error as _;
    use std::io;
    use std::panic::{RefUnwindSafe, UnwindSafe};
    use std::path::Path;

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
