//! Parties at work together.
//!
//! The `engine` thread runs one session after another. Each `member` carries out the orders of the
//! `leader`, whose `scheduler` gives each query a `lane`: a thread with its own connections and keys.
//! Publications and removals change the registry by the agreement in `commit`.

mod commit;
mod control;
pub(super) mod engine;
pub(super) mod lane;
mod lanes;
mod leader;
mod limits;
mod member;
mod pool;
mod scheduler;
mod task;
mod vote;
