//! The servers, owners and clients of a deployment, which talk over mutual TLS.
//!
//! `packshare::cluster` re-exports the types that users need, and shows how to use them. Their
//! methods are stable. What only packshare's own crates may do with them is in [`parts`].

mod access;
mod address;
mod caller;
mod client;
mod cluster_file;
mod connection;
mod failure;
mod handshake;
mod key;
mod name;
mod owner;
pub mod parts;
mod published;
mod query;
mod routing;
mod server;
mod status;
mod submit;
#[cfg(test)]
mod tests;
mod text;
mod trial;
mod trial_servers;
mod wire;

pub use access::Access;
pub use address::Address;
pub use caller::{DEADLINES, DEFAULT_DEADLINE, within};
pub use client::Client;
pub use cluster_file::Cluster;
pub use cluster_file::Role;
pub use key::Key;
pub use name::check_entry_name;
pub use owner::Owner;
pub use published::PublishedModel;
pub use server::{Reloader, Server, ServerOptions};
pub use status::{ModelStatus, PartyStatus};
pub use trial::TrialLayout;
pub use trial_servers::TrialServers;

/// No update under this crate's locks can be left half done, so poisoning means nothing.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
