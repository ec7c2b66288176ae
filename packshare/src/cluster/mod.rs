//! Deployment: each role in a process of its own, over mutual TLS.
//!
//! Each party runs a [`Server`]. An [`Owner`] publishes a model to them, and a [`Client`] queries
//! it. All three take a [`Cluster`] and their own [`Key`], and need a tokio runtime.
//!
//! ```no_run
//! use packshare::cluster::{Client, Cluster, Key, Owner};
//! use packshare::{Input, Model, Precision};
//!
//! # async fn example() -> packshare::Result<()> {
//! let cluster = Cluster::read("cluster.toml")?;
//!
//! let mut owner = Owner::new(&cluster, &Key::read("owner.key")?);
//! owner.publish("digits", &Model::open("model.onnx")?, &Precision::new()).await?;
//!
//! let mut client = Client::new(&cluster, &Key::read("client.key")?);
//! let input = Input::read("digit.png", client.model("digits").await?.input_shape())?;
//! println!("{:?}", client.query("digits", &input).await?.classes());
//! # Ok(()) }
//! ```

pub(crate) mod address;
mod caller;
mod client;
mod handshake;
mod key;
mod name;
mod owner;
pub(crate) mod roster;
mod server;
mod status;
mod text;
mod trial;
mod wire;

pub use client::{Client, PublishedModel};
pub use key::Key;
pub use owner::Owner;
pub use roster::Cluster;
pub use server::{Server, ServerOptions};
pub use status::{ModelStatus, PartyStatus};
