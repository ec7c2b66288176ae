//! The party mesh of packshare: in memory, TCP and TLS.
//!
//! A [`Mesh`] is one party's connections to all the others. A [`Link`] is one connection, such as
//! that between a client and a party. Parties are indexed from 0 in code, and numbered from 1 in
//! messages for people.

#[cfg(target_endian = "big")]
compile_error!("words travel as they lie in memory, which must be little-endian");

pub mod codec;
mod emulation;
mod error;
mod frame;
mod keys;
mod link;
mod local;
mod mesh;
mod stream;
mod tap;
mod tls;
mod wake;

pub use emulation::{LinkModel, ParseLinkError};
pub use error::{NetError, Peer};
pub use keys::{PublicKey, SecretKey};
pub use link::{Link, LinkReceiver, LinkSender};
pub use local::{
    MeshOptions, loopback_links, loopback_mesh, memory_links, memory_mesh, reserve_files,
};
pub use mesh::{Leg, Mesh, Traffic};
pub use tap::{Tap, Tapped};
pub use tls::Endpoint;
