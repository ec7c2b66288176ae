//! Accepting connections, so that no stranger and no single key can crowd out the rest.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::{Link, NetError, Peer, PublicKey};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tracing::{Instrument, debug, info_span, warn};

use super::requests;
use crate::handshake::{Purpose, answer};
use crate::lock;
use crate::server::session::lane::LANES;
use crate::server::state::server_state::ServerState;
use crate::server::state::signals::Event;
use crate::wire::HEARTBEAT;

/// The time for a whole handshake.
const HANDSHAKE_DEADLINE: Duration = Duration::from_secs(10);
/// Handshakes at once, besides one for each link that another party may open.
pub(crate) const MAX_HANDSHAKES: usize = 256;
pub(crate) const MAX_CALLERS: usize = 1024;
const MAX_CALLERS_PER_KEY: usize = 64;

struct Acceptor {
    server: Arc<ServerState>,
    callers: Semaphore,
    callers_by_key: Mutex<HashMap<PublicKey, Arc<Semaphore>>>,
    /// Anyone can fail a handshake, so that may fill only one line of the log at each heartbeat.
    quiet_until: Mutex<Instant>,
}

/// The handshakes under way, oldest first. Dropping a sender ends its handshake.
#[derive(Default)]
struct Handshakes(Vec<(IpAddr, oneshot::Sender<Infallible>)>);

impl Handshakes {
    /// Admits one more. Past `limit`, the address that has the most loses its oldest.
    fn admit(&mut self, from: IpAddr, limit: usize) -> oneshot::Receiver<Infallible> {
        // One IPv6 host may have a whole /64 of addresses.
        let from = match from.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        self.0.retain(|(_, alive)| !alive.is_closed());
        if self.0.len() >= limit {
            let mut counts = HashMap::<IpAddr, usize>::new();
            self.0.iter().for_each(|(address, _)| *counts.entry(*address).or_default() += 1);
            let victim = (0..self.0.len()).rev().max_by_key(|&index| counts[&self.0[index].0]);
            self.0.remove(victim.unwrap_or_default());
        }
        let (alive, evicted) = oneshot::channel();
        self.0.push((from, alive));
        evicted
    }
}

/// Serves `listener`. Dropping the future closes every connection that it accepted.
pub(crate) async fn accept(server: Arc<ServerState>, listener: TcpListener) -> Infallible {
    let limit = MAX_HANDSHAKES + (LANES + 1) * server.scheme.parties();
    let acceptor = Arc::new(Acceptor {
        callers_by_key: Mutex::default(),
        server,
        callers: Semaphore::new(MAX_CALLERS),
        quiet_until: Instant::now().into(),
    });
    let (mut handshakes, mut connections) = (Handshakes::default(), JoinSet::new());
    loop {
        match listener.accept().await {
            Ok((socket, from)) => {
                let evicted = handshakes.admit(from.ip(), limit);
                connections.spawn(Arc::clone(&acceptor).serve(socket, from, evicted));
            }
            Err(error) => {
                warn!("cannot accept a connection: {error}");
                sleep(HEARTBEAT / 10).await;
            }
        }
        while connections.try_join_next().is_some() {}
    }
}

impl Acceptor {
    async fn serve(
        self: Arc<Self>,
        socket: TcpStream,
        from: SocketAddr,
        mut evicted: oneshot::Receiver<Infallible>,
    ) {
        let greeted = tokio::select! {
            greeted = timeout(HANDSHAKE_DEADLINE, self.greet(socket)) => greeted.unwrap_or_else(|_| {
                Err(NetError::Silent { peer: Peer::Caller, waited: HANDSHAKE_DEADLINE }.into())
            }),
            _ = &mut evicted => Err(Error::new(ErrorKind::Busy, "too many handshakes at once")),
        };
        let (key, purpose, link) = match greeted {
            Ok(greeted) => greeted,
            Err(error) => return self.log_dropped(from, &error),
        };
        let server = &self.server;
        match (purpose, server.cluster().party_with(&key).filter(|&peer| peer > server.me)) {
            (Purpose::Control, Some(peer)) => {
                drop(evicted);
                server.peers.attach(peer, link).await;
            }
            (Purpose::Mesh { session, lane }, Some(peer)) => {
                server.peers.report(Event::Mesh { peer, session, lane, link });
            }
            (Purpose::Requests, _) => {
                let new = || Arc::new(Semaphore::new(MAX_CALLERS_PER_KEY));
                let own = Arc::clone(lock(&self.callers_by_key).entry(key).or_insert_with(new));
                let places = (own.try_acquire(), self.callers.try_acquire());
                if places.0.is_err() || places.1.is_err() {
                    drop(places);
                    // It keeps its place among the handshakes, which bounds these too.
                    return tokio::select! {
                        _ = requests::refuse_as_busy(server, link) => {}
                        _ = evicted => {}
                    };
                }
                drop(evicted);
                let span = info_span!("caller", key = key.fingerprint());
                if let Err(error) = requests::serve(server, key, link).instrument(span).await {
                    debug!("{from}: {error}");
                }
            }
            _ => {
                let problem =
                    format!("its key (fingerprint {}) is not a later party's", key.fingerprint());
                self.log_dropped(from, &Error::new(ErrorKind::Refused, problem));
            }
        }
    }

    async fn greet(&self, socket: TcpStream) -> Result<(PublicKey, Purpose, Link)> {
        let (cluster, endpoint) = (self.server.cluster(), self.server.endpoint());
        let (key, mut link) = endpoint.accept(socket, HANDSHAKE_DEADLINE).await?;
        let peer = cluster.party_with(&key).map_or(Peer::Caller, Peer::Party);
        link.set_peer(peer);
        Ok((key, answer(&cluster, self.server.replica, &mut link, peer).await?, link))
    }

    fn log_dropped(&self, from: SocketAddr, error: &Error) {
        // Port probes hang up, and so does a client that has found enough other parties.
        if let Some(NetError::Closed { .. }) =
            std::error::Error::source(error).and_then(|cause| cause.downcast_ref())
        {
            return debug!("{from}: {error}");
        }
        let mut quiet_until = lock(&self.quiet_until);
        if Instant::now() >= *quiet_until {
            *quiet_until = Instant::now() + HEARTBEAT;
            warn!("dropped a connection from {from}: {error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot::error::TryRecvError;

    use super::*;

    #[test]
    fn the_most_crowded_address_loses_its_oldest_handshake() {
        let mut handshakes = Handshakes::default();
        let mut admitted =
            ["192.0.2.1", "2001:db8::1", "2001:db8::2", "::ffff:192.0.2.2", "192.0.2.3"]
                .map(|from| handshakes.admit(from.parse().unwrap(), 4));
        let evicted = admitted.each_mut().map(|one| one.try_recv() == Err(TryRecvError::Closed));
        assert_eq!(evicted, [false, true, false, false, false]);
    }
}
