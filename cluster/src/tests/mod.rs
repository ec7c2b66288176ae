//! Callers that do not follow the rules, built on the real wire code, against servers that each
//! test starts on loopback.

mod harness;
mod version_reuse;
