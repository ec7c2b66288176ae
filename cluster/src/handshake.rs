//! Opening a connection: TLS proves the keys, and then both sides check that they agree.

use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::{Endpoint, Link, NetError, Peer, PublicKey, codec};
use packshare_protocol::WIRE_VERSION as PROTOCOL_VERSION;
use serde::{Deserialize, Serialize};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::Cluster;
use super::wire::Id;

/// Changes with any message between two processes. Releases with the same wire version, and the same
/// [`packshare_protocol::WIRE_VERSION`], work together.
const WIRE_VERSION: u32 = 3;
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
    protocol_version: u32,
    threshold: usize,
    spare: usize,
    replica: usize,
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
    /// A part of the mesh of a session's lane.
    Mesh { session: Id, lane: usize },
}

/// Connects to the server of `party` in `replica`, all within `deadline`.
pub(super) async fn dial(
    cluster: &Cluster,
    endpoint: &Endpoint,
    replica: usize,
    party: usize,
    purpose: Purpose,
    deadline: Duration,
) -> Result<Link> {
    let (peer, address) = (Peer::Party(party), cluster.address(replica, party));
    let steps = async {
        let socket = TcpStream::connect(address).await.map_err(|cause| {
            let message = format!("{peer} is not answering at {address}: {cause}");
            Error::new(ErrorKind::Network, message).with_source(cause).with_party_index(party)
        })?;
        let mut link = endpoint.connect(socket, peer, cluster.parties[party].key, deadline).await?;
        // The party speaks first: writing to one that has refused the key could lose its alert.
        let theirs = link.receive(MAX_HELLO).await.map_err(|cause| match cause {
            NetError::KeyRefused { .. } => Error::from(cause).with_message(format!(
                "{peer} refused this key (fingerprint {}), which its cluster file does not list; \
                 have its operator add the key and send the server SIGHUP",
                endpoint.key().fingerprint()
            )),
            other => other.into(),
        })?;
        link.send(&hello(cluster, replica, purpose)).await?;
        check(cluster, replica, &theirs, peer).map(|_| link)
    };
    timeout(deadline, steps).await.map_err(|_| NetError::Silent { peer, waited: deadline })?
}

/// Answers a caller who has proved its key, and learns what it has come for.
pub(super) async fn answer(
    cluster: &Cluster,
    replica: usize,
    link: &mut Link,
    peer: Peer,
) -> Result<Purpose> {
    link.send(&hello(cluster, replica, Purpose::Requests)).await?;
    check(cluster, replica, &link.receive(MAX_HELLO).await?, peer)
}

fn hello(cluster: &Cluster, replica: usize, purpose: Purpose) -> Hello {
    let terms = Terms {
        protocol_version: PROTOCOL_VERSION,
        threshold: cluster.threshold(),
        spare: cluster.spare(),
        replica,
        parties: cluster.parties.iter().map(|party| party.key).collect(),
        purpose,
    };
    let terms = codec::encode(&terms).expect("a list of parties is small");
    Hello { wire_version: WIRE_VERSION, release: RELEASE.into(), terms }
}

/// Checks `theirs`, and returns its purpose.
fn check(cluster: &Cluster, replica: usize, theirs: &Hello, peer: Peer) -> Result<Purpose> {
    let differ = |message| {
        let error = Error::new(ErrorKind::Refused, message);
        Err(if let Peer::Party(party) = peer { error.with_party_index(party) } else { error })
    };
    let other_version = |what, their_version, our_version| {
        differ(format!(
            "{peer} runs packshare {} ({what} version {their_version}), and this is {RELEASE} \
             ({what} version {our_version}); install the same release",
            theirs.release.escape_debug(),
        ))
    };
    if theirs.wire_version != WIRE_VERSION {
        return other_version("wire", theirs.wire_version, WIRE_VERSION);
    }
    let terms: Terms = codec::decode(&theirs.terms).map_err(|_| NetError::Malformed { peer })?;
    if terms.protocol_version != PROTOCOL_VERSION {
        return other_version("protocol", terms.protocol_version, PROTOCOL_VERSION);
    }
    if terms.replica != replica {
        let [theirs, ours] = [terms.replica, replica].map(|index| index.saturating_add(1));
        return differ(format!(
            "{peer} speaks for replica {theirs}, not {ours}; check `serve --replica` and the order \
             of the addresses"
        ));
    }
    let mut differences = Vec::new();
    if terms.threshold != cluster.threshold() {
        differences.push(format!("threshold {}, not {}", terms.threshold, cluster.threshold()));
    }
    if terms.spare != cluster.spare() {
        differences.push(format!("{} spare parties, not {}", terms.spare, cluster.spare()));
    }
    if terms.parties.len() != cluster.parties() {
        differences.push(format!("{} parties, not {}", terms.parties.len(), cluster.parties()));
    }
    let keys = (1..).zip(terms.parties.iter().zip(&cluster.parties));
    let changed = keys.filter(|(_, (key, member))| **key != member.key);
    differences.extend(changed.map(|(number, _)| format!("another key for party {number}")));
    if differences.is_empty() {
        return Ok(terms.purpose);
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
        let verdict = |theirs: &Hello| check(&ours, 0, theirs, Peer::Party(1));
        assert_eq!(
            verdict(&hello(&other, 0, Purpose::Control)).unwrap_err().to_string(),
            "the cluster file of party 2 has threshold 2, not 1; 5 parties, not 3; \
             another key for party 3; use the same file everywhere"
        );

        let later = Hello { release: "9.0.0".into(), ..hello(&ours, 0, Purpose::Control) };
        assert_eq!(verdict(&later).unwrap(), Purpose::Control);
        let rewired = Hello { wire_version: WIRE_VERSION + 1, terms: vec![], ..later };
        assert!(verdict(&rewired).unwrap_err().to_string().contains("runs packshare 9.0.0"));
        let elsewhere = verdict(&hello(&ours, 1, Purpose::Control));
        assert!(elsewhere.unwrap_err().to_string().contains("replica 2, not 1"));
    }
}
