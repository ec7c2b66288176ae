//! Packed Shamir sharing and the inference protocols of packshare.
//!
//! A protocol is a function that adds steps to a [`Circuit`]: see [`blocks`], [`paper`] and
//! [`fused`]. A [`Program`] is a circuit laid out in rounds, from which preprocessing, traffic and
//! memory all follow. A [`Party`] runs it on shares that an [`Owner`] and a [`Client`] provide.

pub mod blocks;
mod circuit;
mod client;
mod error;
mod field;
pub mod fused;
mod input_layout;
mod lagrange;
mod lower;
mod owner;
pub mod paper;
mod party;
mod prg;
mod program;
mod scheme;
mod shape;
mod sharing;
#[cfg(test)]
mod tests;

pub use circuit::{Bits, Circuit, Public, Shares};
pub use client::{Client, Opened, Reconstructed};
pub use error::Error;
pub use field::{Binary, Field, FieldKind, Prime};
pub use owner::{Owner, WeightPiece};
pub use party::{Party, PhaseUsage, Preprocessed, Usage, WeightShares, receive_weights};
pub use program::{Cost, LayerCost, Options, PhaseCost, Program};
pub use scheme::Scheme;

/// The version of what parties and callers send each other. It changes with the meaning of an
/// instruction, the order of a PRG's use, or the layout of a caller's shares.
pub const WIRE_VERSION: u32 = 3;
