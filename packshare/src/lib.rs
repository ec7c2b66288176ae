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
//! A [`Session`] makes many such runs, and shares the weights only once:
//!
//! ```
//! use packshare::{Input, Model, Session, Settings};
//!
//! let model = Model::open("assets/minionn-mnist.onnx")?;
//! let input = Input::read("assets/digit.png", model.input_shape())?;
//! let mut session = Session::new(model, Settings::new().parties(3))?;
//! assert!(session.run(&input)?.report().setup.seconds > 0.0);
//! let again = session.run(&input)?;
//! assert_eq!((again.output().classes(), again.report().setup.seconds), (vec![3], 0.0));
//! # Ok::<(), packshare::Error>(())
//! ```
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
//! - `cli`: the `packshare` binary, and `run_command_line`. It needs `gpu`.

pub mod backends;
pub mod cluster;
#[cfg(feature = "cli")]
mod commands;
#[cfg(feature = "cli")]
mod output;

#[cfg(feature = "cli")]
pub use commands::run_command_line;
#[doc(inline)]
pub use packshare_clear::{
    Input, InputReader, Model, ModelOptions, Output, OutputArray, Precision, Protocol, Signature,
};
#[doc(inline)]
pub use packshare_error::{Error, ErrorKind, Result};
#[doc(inline)]
pub use packshare_local::{Inference, PhaseReport, Report, Session, Settings, infer};
#[doc(inline)]
pub use packshare_model::planner::Reveal;
#[doc(inline)]
pub use packshare_plan::Rounding;
#[doc(inline)]
pub use packshare_readers::{Background, Channels, Decimal, Resize};
