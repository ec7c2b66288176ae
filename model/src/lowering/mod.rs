//! What an operator builds its part of a plan with: layouts, scales, and the steps of smooth functions.
//!
//! Nothing here knows an operator or a graph. These words recur:
//!
//! - A value's *quantum* is the real number that the integer 1 stands for. A smaller one is *finer*.
//! - Its *range* is the magnitude that it must stay below.
//! - A *window* is the run of bits that a rounding or comparison keeps. The bits that a value has
//!   below that are its *surplus*.
//! - The *alarm* is the overflow check's verdict. Once it is raised, the client gets no result.

mod builder;
pub mod cost;
mod error;
mod format;
mod layout;
mod matrices;
mod memos;
mod moves;
mod options;
mod ranges;
mod registers;
mod scales;
mod smooth;
mod state;

pub(crate) use builder::PlanBuilder;
pub use error::PlanError;
pub(crate) use format::Format;
pub(crate) use layout::{PlacedValue, Storage, dense_layout};
pub(crate) use matrices::{FilterMatrix, InSlots};
pub use options::{PlanOptions, Reveal};
pub(crate) use ranges::Ranges;
pub(crate) use smooth::{Fixed, Line, Pieces};
pub(crate) use state::Lowering;
