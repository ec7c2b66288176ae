//! Callers that do not follow the rules, built on the real wire code, and a backend that fails, against
//! servers that each test starts on loopback.

mod cheating_client;
mod client_plan;
mod harness;
mod label_only;
mod lost_backend;
mod oversized_plans;
mod raw;
mod request_order;
#[path = "../../../packshare/tests/cluster/scaler.rs"]
mod scaler;
mod version_reuse;
