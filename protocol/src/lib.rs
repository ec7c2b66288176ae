//! Packed Shamir sharing and the inference protocols of packshare.
//!
//! A protocol is a function that adds steps to a [`Circuit`]: see [`blocks`], [`paper`] and
//! [`fused`]. A [`Program`] is a circuit laid out in rounds, from which preprocessing, traffic and
//! memory all follow. A [`Party`] runs it on shares that an [`Owner`] and a [`Client`] provide.

pub mod blocks;
mod circuit;
mod client;
mod error;
pub mod fused;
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

pub use circuit::{Circuit, Public, Shares};
pub use client::{Client, Opened};
pub use error::Error;
pub use owner::{Owner, WeightPiece};
pub use party::{Model, Party, PhaseUsage, Preprocessed, Usage};
pub use program::{Cost, LayerCost, Options, PhaseCost, Program};
pub use scheme::Scheme;
