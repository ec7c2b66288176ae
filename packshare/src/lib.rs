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
//! A [`Session`] makes many such runs, and shares the weights only once.
//!
//! An [`InputReader`] takes the command line's options for reading files, and several inputs:
//!
//! ```
//! use packshare::{InputReader, Model, Resize};
//!
//! let model = Model::open("assets/minionn-mnist.onnx")?;
//! let reader = InputReader::new().file("assets/digit.png").resize(Resize::Crop);
//! let output = model.evaluate(&reader.read(&model.signature())?)?;
//! for array in output.arrays() {
//!     println!("{} has the shape {:?}", array.name(), array.shape());
//! }
//! assert_eq!(output.classes(), [3]);
//! # Ok::<(), packshare::Error>(())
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
mod session;
mod settings;

#[cfg(feature = "cli")]
use packshare_core::files;

pub use inference::{Inference, infer};
pub use local::{PhaseReport, Report};
#[doc(inline)]
pub use packshare_core::{
    Error, ErrorKind, Input, InputReader, Model, ModelOptions, Output, OutputArray, Precision,
    Protocol, Result, Signature,
};
#[doc(inline)]
pub use packshare_model::planner::Reveal;
#[doc(inline)]
pub use packshare_plan::Rounding;
#[doc(inline)]
pub use packshare_readers::{Background, Channels, Decimal, Resize};
pub use session::Session;
pub use settings::Settings;
