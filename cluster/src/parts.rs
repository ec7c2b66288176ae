//! What packshare's own crates need of the stable types, beyond their methods.
//!
//! These are functions and not methods, so that a user of `packshare` cannot come to rely on them.

use std::borrow::Borrow;

use packshare_clear::Input;
use packshare_error::Result;

pub use crate::query::{Answers, QueryProgress};
use crate::{Client, Cluster, PublishedModel, Server};

/// Where a server is reached. Both indices count from 0.
pub fn address(cluster: &Cluster, replica: usize, party: usize) -> &str {
    cluster.address(replica, party)
}

/// The name of the party with this index from 0, if it has one.
pub fn party_name(cluster: &Cluster, party: usize) -> Option<&str> {
    cluster.parties[party].name.as_deref()
}

/// How many servers are sure to share this machine.
pub fn servers_on_loopback(cluster: &Cluster) -> usize {
    let addresses = cluster.parties.iter().flat_map(|party| &party.addresses);
    addresses.filter(|address| address.is_loopback()).count()
}

/// The part of [`Client::query`] that the parties take part in.
pub async fn fetch_answers(
    client: &mut Client,
    name: &str,
    input: &Input,
    progress: impl Fn(QueryProgress),
) -> Result<Answers> {
    Ok(client.fetch_answers(name, |_| Ok(input), progress).await?.0)
}

/// Like [`fetch_answers`], for an input that `read` makes to suit the version that answers.
pub async fn fetch_answers_for<I: Borrow<Input>>(
    client: &mut Client,
    name: &str,
    read: impl Fn(&PublishedModel) -> Result<I>,
    progress: impl Fn(QueryProgress),
) -> Result<(Answers, I)> {
    client.fetch_answers(name, read, progress).await
}

/// The largest magnitude that an element of each input may have.
pub fn input_limits(model: &PublishedModel) -> Vec<f64> {
    model.plan.input_ranges.iter().map(|range| range.limit()).collect()
}

/// How many values a client receives for a sample, the alarm aside.
pub fn opened_values(model: &PublishedModel) -> usize {
    model.plan.opened_values()
}

/// The only clients who may query the model, if any, and their rate in samples and seconds. Only
/// the value that its owner got from publishing has them.
pub fn access_limits(model: &PublishedModel) -> (&[String], Option<(u64, u64)>) {
    (&model.report.clients, model.report.rate)
}

/// Has `release` called a few seconds after the last of a run of jobs, once their memory is freed.
pub fn on_idle(mut server: Server, release: fn()) -> Server {
    server.on_idle = release;
    server
}
