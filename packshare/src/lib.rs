//! Private neural-network inference across many servers.

pub mod backends;
#[doc(hidden)]
pub mod commands;
mod error;
#[doc(hidden)]
pub mod files;
#[doc(hidden)]
pub mod local;
#[doc(hidden)]
pub mod output;

pub use error::{Error, ErrorKind, Result};
