//! What calls report. A type's `Serialize` gives what `--json` prints and what Python gets as a
//! dict, so its fields keep their names. Its `Display`, if it has one, is the text for people.

#![expect(missing_docs, reason = "docs/cli.md and docs/deployment.md explain the fields")]

mod interface;
mod ports;
mod publication;
mod reference;
mod run;
mod status;
mod summary;

pub use interface::{Interface, OnnxPort, onnx_type};
pub use ports::Ports;
pub use publication::PublicationReport;
pub use reference::{Agreement, Distance};
pub use run::RunReport;
pub use status::{ClusterStatus, ErrorReport, trust};
pub use summary::{Arrangement, Summary};
