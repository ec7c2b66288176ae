//! Whole protocols among all their parties, against arithmetic in the clear.

mod backends;
mod binary;
mod binary_reference;
mod blocks;
mod fused;
mod guard;
mod hygiene;
mod openings;
mod paper;
mod plans;
mod programs;
mod rank;
mod reference;
mod smooth;
mod spares;
mod world;

pub(crate) use world::{Probe, dealt};
