//! Whole protocols among all their parties, against arithmetic in the clear.

mod backends;
mod blocks;
mod fused;
mod hygiene;
mod openings;
mod paper;
mod plans;
mod rank;
mod reference;
mod world;

pub(crate) use world::Probe;
