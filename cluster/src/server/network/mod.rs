//! A server's connections. They run on the caller's runtime, which never computes.
//!
//! The `listener` admits other parties, and owners and clients with their `requests`. A `job_request`
//! takes an upload, and leaves it with the waiting jobs.

pub(super) mod dialler;
mod job_request;
pub(super) mod listener;
pub(super) mod monitoring;
mod requests;
mod status;
