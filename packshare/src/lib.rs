//! Private neural-network inference across many servers.
//!
//! The input and the weights are split into packed Shamir shares among 3 or more parties. Up to a
//! threshold of them may collude and learn nothing, provided that all follow the protocol. Only the
//! client learns the output.
//!
//! [`infer`] plays every role in this process. That protects nobody, but shows how a model fares
//! and what it costs:
//!
//! ```
#![doc = include_str!("../examples/infer.rs")]
//! ```
//!
//! [`cluster`] has the same roles for separate machines, and [`backends`] the hardware that they compute on.

pub mod backends;
pub mod cluster;
#[doc(hidden)]
pub mod commands;
mod inference;
mod local;
mod output;
mod settings;

use packshare_core::{data, files};

pub use inference::{Inference, infer};
pub use local::{PhaseReport, Report};
#[doc(inline)]
pub use packshare_core::{Error, ErrorKind, Input, Model, Output, Precision, Protocol, Result};
pub use settings::Settings;
