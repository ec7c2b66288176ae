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
//!
//! A party serves until it is told to stop:
//!
//! ```no_run
//! use packshare::backends::{self, BackendChoice};
//! use packshare::cluster::{Cluster, Key, Server, ServerOptions};
//!
//! # async fn example() -> packshare::Result<()> {
//! let (cluster, key) = (Cluster::read("cluster.toml")?, Key::read("party1.key")?);
//! let backend = backends::open(BackendChoice::Auto, 0)?;
//! let server = Server::bind(&cluster, &key, "store", backend, &ServerOptions::default()).await?;
//! server.run(tokio::signal::ctrl_c()).await
//! # }
//! ```

#[doc(inline)]
pub use packshare_cluster::{
    Access, Client, Cluster, Key, ModelStatus, Owner, PartyStatus, PublishedModel, Reloader,
    Server, ServerOptions,
};
