//! What the command line and the Python package share, so that both stay thin.
//!
//! Each turns its own flags or keywords into the library's typed options, with the spellings in
//! [`values`]. It makes the calls here, which block, and presents their [`reports`]. Nothing here
//! prints, and none of it is stable.

mod access;
mod caller;
pub mod reports;
mod session;
pub mod table;
mod trial;
pub mod values;

pub use access::AccessOptions;
pub use caller::{BlockingCaller, CallOptions, TIMEOUTS, block_on, key_warning};
pub use session::{FileSession, SessionOptions, SessionRun, calibrated};
pub use trial::{TrialCluster, TrialSize};

/// Sentences that the user should see, in the order in which they arose.
pub type Notes = Vec<String>;
