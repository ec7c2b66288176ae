//! The servers, owners and clients of a deployment, which talk over mutual TLS.
//!
//! `packshare::cluster` re-exports the types that users need, and shows how to use them. Items
//! marked `#[doc(hidden)]` are for packshare's commands, and may change in any release.

mod address;
mod caller;
mod client;
mod handshake;
mod key;
mod name;
mod owner;
mod roster;
mod server;
mod status;
mod text;
mod trial;
mod wire;

#[doc(hidden)]
pub use address::Address;
pub use client::{Client, PublishedModel};
pub use key::Key;
pub use owner::Owner;
pub use roster::Cluster;
#[doc(hidden)]
pub use roster::Role;
pub use server::{Server, ServerOptions};
pub use status::{ModelStatus, PartyStatus};
