//! Opening a connection: TLS proves the keys, and then both sides check that they agree.

use std::time::Duration;

use packshare_core::{Error, ErrorKind, Result};
use packshare_net::{Endpoint, Link, NetError, Peer, PublicKey, codec};
use serde::{Deserialize, Serialize};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::Cluster;
use super::wire::Id;

/// Changes with any message, and with anything that an owner or client computes.
const WIRE_VERSION: u32 = 1;
const RELEASE: &str = env!("CARGO_PKG_VERSION");
const MAX_HELLO: usize = 64 << 10;

/// The first message each way. Its form never changes, so any two releases can tell they differ.
#[derive(Serialize, Deserialize)]
struct Hello {
    wire_version: u32,
    release: String,
    terms: Vec<u8>,
}

/// Addresses are left out, since they may differ behind a NAT, and so are the owners and clients,
/// whom each party admits by its own list.
#[derive(Serialize, Deserialize)]
struct Terms {
    threshold: usize,
    parties: Vec<PublicKey>,
    purpose: Purpose,
}

/// What a connection is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Purpose {
    /// Requests of an owner or client.
    Requests,
    /// Heartbeats and orders between two parties.
    Control,
    /// A part of one of a session's meshes.
    Mesh { session: Id, lane: usize },
}

/// Connects to `party`, all within `deadline`.
pub(super) async fn dial(
    cluster: &Cluster,
    endpoint: &Endpoint,
    party: usize,
    purpose: Purpose,
    deadline: Duration,
) -> Result<Link> {
    let (peer, member) = (Peer::Party(party), &cluster.parties[party]);
    let steps = async {
        let socket = TcpStream::connect(member.address.as_str()).await.map_err(|cause| {
            let message = format!("{peer} is not answering at {}: {cause}", member.address);
            Error::new(ErrorKind::Network, message).with_source(cause).with_party_index(party)
        })?;
        let mut link = endpoint.connect(socket, peer, member.key, deadline).await?;
        // The party speaks first: writing to one that has refused the key could lose its alert.
        let theirs = link.receive(MAX_HELLO).await?;
        link.send(&hello(cluster, purpose)).await?;
        check(cluster, &theirs, peer, Some(purpose)).map(|_| link)
    };
    timeout(deadline, steps).await.map_err(|_| NetError::Silent { peer, waited: deadline })?
}

/// Answers a caller who has proved its key, and learns what it has come for.
pub(super) async fn answer(cluster: &Cluster, link: &mut Link, peer: Peer) -> Result<Purpose> {
    link.send(&hello(cluster, Purpose::Requests)).await?;
    check(cluster, &link.receive(MAX_HELLO).await?, peer, None)
}

fn hello(cluster: &Cluster, purpose: Purpose) -> Hello {
    let parties = cluster.parties.iter().map(|party| party.key).collect();
    let terms = Terms { threshold: cluster.threshold(), parties, purpose };
    let terms = codec::encode(&terms).expect("a list of parties is small");
    Hello { wire_version: WIRE_VERSION, release: RELEASE.into(), terms }
}

/// Checks `theirs`, and returns the purpose: `ours` when we called, or else the caller's.
fn check(cluster: &Cluster, theirs: &Hello, peer: Peer, ours: Option<Purpose>) -> Result<Purpose> {
    let differ = |message| {
        let error = Error::new(ErrorKind::Refused, message);
        Err(if let Peer::Party(party) = peer { error.with_party_index(party) } else { error })
    };
    let other_version = format!(
        "{peer} runs packshare {} (wire version {}), and this is {RELEASE} (wire version \
         {WIRE_VERSION}); install the same release",
        theirs.release.escape_debug(),
        theirs.wire_version,
    );
    if theirs.wire_version != WIRE_VERSION {
        return differ(other_version);
    }
    let terms: Terms = codec::decode(&theirs.terms).map_err(|_| NetError::Malformed { peer })?;
    let purpose = ours.unwrap_or(terms.purpose);
    // Parties must take the very same steps, which any release may rearrange.
    if purpose != Purpose::Requests && theirs.release != RELEASE {
        return differ(other_version);
    }
    let mut differences = Vec::new();
    if terms.threshold != cluster.threshold() {
        differences.push(format!("threshold {}, not {}", terms.threshold, cluster.threshold()));
    }
    if terms.parties.len() != cluster.parties() {
        differences.push(format!("{} parties, not {}", terms.parties.len(), cluster.parties()));
    }
    let keys = (1..).zip(terms.parties.iter().zip(&cluster.parties));
    let changed = keys.filter(|(_, (key, member))| **key != member.key);
    differences.extend(changed.map(|(number, _)| format!("another key for party {number}")));
    if differences.is_empty() {
        return Ok(purpose);
    }
    let differences = differences.join("; ");
    differ(format!("the cluster file of {peer} has {differences}; use the same file everywhere"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_differs_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let ours = Cluster::create_trial(folder.path().join("a"), 3, 1, 1).unwrap();
        let mut other = Cluster::create_trial(folder.path().join("b"), 5, 2, 1).unwrap();
        other.parties[..2].clone_from_slice(&ours.parties[..2]);
        let verdict = |theirs: &Hello| check(&ours, theirs, Peer::Party(1), None);
        assert_eq!(
            verdict(&hello(&other, Purpose::Control)).unwrap_err().to_string(),
            "the cluster file of party 2 has threshold 2, not 1; 5 parties, not 3; \
             another key for party 3; use the same file everywhere"
        );

        let later = |purpose| Hello { release: "9.0.0".into(), ..hello(&ours, purpose) };
        assert_eq!(verdict(&later(Purpose::Requests)).unwrap(), Purpose::Requests);
        let rewired = Hello { wire_version: 2, terms: vec![], ..later(Purpose::Requests) };
        for theirs in [later(Purpose::Control), rewired] {
            assert!(verdict(&theirs).unwrap_err().to_string().contains("runs packshare 9.0.0"));
        }
    }
}
