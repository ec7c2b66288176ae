//! The servers, owners and clients of a deployment, which talk over mutual TLS.
//!
//! `packshare::cluster` re-exports the types that users need, and shows how to use them. Items
//! marked `#[doc(hidden)]` are for packshare's commands, and may change in any release.

mod address;
mod caller;
mod client;
mod cluster_file;
mod handshake;
mod key;
mod name;
mod owner;
mod server;
mod status;
#[cfg(test)]
mod tests;
mod text;
mod trial;
mod weights;
mod wire;

#[doc(hidden)]
pub use address::Address;
pub use client::{Client, PublishedModel};
pub use cluster_file::Cluster;
#[doc(hidden)]
pub use cluster_file::Role;
pub use key::Key;
pub use owner::Owner;
pub use server::{Server, ServerOptions};
pub use status::{ModelStatus, PartyStatus};
#[doc(hidden)]
pub use weights::receive_weights;
