//! What a backend can fail with.

/// A failed backend call. It never holds an operand's values.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BackendError {
    /// The operands' shapes do not fit together.
    #[error("{operation}: {detail}")]
    Shape {
        /// The backend method.
        operation: &'static str,
        /// The shapes expected and given.
        detail: String,
    },
    /// A [`Prepared`](crate::Prepared) matrix was made by another backend.
    #[error("a matrix prepared by one backend was given to another")]
    ForeignOperand,
    /// This machine cannot run the backend. The text names the cause and the remedy.
    #[error("{0}")]
    Unavailable(String),
    /// The device failed during a call. The text names the cause and the remedy.
    #[error("{0}")]
    Device(String),
    /// The device failed, and the shares on it are gone. The backend goes on without it, so the run
    /// can be made again.
    #[error("{0}")]
    DeviceLost(String),
}
