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
//!
//! # Features
//!
//! Both are on by default. `default-features = false` leaves out clap, mimalloc and wgpu.
//!
//! - `gpu`: the GPU backend. Without it, `auto` picks a CPU backend and `gpu` is unavailable.
//! - `cli`: the `packshare` binary. It needs `gpu`.

// Some private items serve only the commands or the GPU. The default build still finds dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

pub mod backends;
pub mod cluster;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod commands;
mod inference;
mod local;
#[cfg(feature = "cli")]
mod output;
mod settings;

#[cfg(feature = "cli")]
use packshare_core::{data, files};

pub use inference::{Inference, infer};
pub use local::{PhaseReport, Report};
#[doc(inline)]
pub use packshare_core::{Error, ErrorKind, Input, Model, Output, Precision, Protocol, Result};
pub use settings::Settings;
