//! Runs with every role in this process, on the backends that this machine has.
//!
//! A [`Runner`] plans a model by some [`RunOptions`], shares its weights among the [`parties`] and
//! runs it. `packshare` re-exports the stable forms of those: [`infer`], [`Session`] and [`Settings`].

pub mod backends;
mod inference;
pub mod machine;
mod options;
pub mod parties;
mod runner;
mod session;
mod settings;
mod simulation;

pub use inference::{Inference, infer};
pub use options::{DEFAULT_PARTIES, RunOptions};
pub use parties::{PhaseReport, Report, Watcher};
pub use runner::{RunOutcome, Runner, TOLERANCE};
pub use session::Session;
pub use settings::Settings;
