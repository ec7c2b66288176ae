//! How the parties of one session agree on things, and connect its meshes.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use packshare_core::{Error, ErrorKind, Result};
use packshare_net::{Link, Mesh, NetError, Peer, codec};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::timeout;

use super::Shared;
use super::peers::Signal;
use crate::handshake::{Purpose, dial};
use crate::wire::{COORDINATOR, Id};

/// How long a party whose heartbeats still arrive may take over one step. Faults are found much
/// sooner, by the heartbeats.
pub(super) const STEP_DEADLINE: Duration = Duration::from_secs(600);
const CONNECT_DEADLINE: Duration = Duration::from_secs(30);

pub(super) struct Control {
    shared: Arc<Shared>,
    session: Id,
    steps: UnboundedReceiver<(usize, Vec<u8>)>,
    /// Incoming connections, with their party and lane.
    links: UnboundedReceiver<(usize, usize, Link)>,
}

impl Control {
    pub fn new(
        shared: Arc<Shared>,
        session: Id,
        steps: UnboundedReceiver<(usize, Vec<u8>)>,
        links: UnboundedReceiver<(usize, usize, Link)>,
    ) -> Self {
        Self { shared, session, steps, links }
    }

    pub fn coordinates(&self) -> bool {
        self.shared.me == COORDINATOR
    }

    /// The coordinator tells all the others.
    pub fn announce(&self, message: &impl Serialize) -> Result<()> {
        self.shared.peers.broadcast(self.session, &step(message)?);
        Ok(())
    }

    /// The coordinator's next announcement, whenever it comes. This may be cancelled.
    pub async fn listen<T: DeserializeOwned>(&mut self) -> Result<T> {
        match self.next().await? {
            (COORDINATOR, message) => Ok(message),
            (peer, _) => Err(NetError::Malformed { peer: Peer::Party(peer) }.into()),
        }
    }

    /// Every party gives its view, and all get what the coordinator `decide`s from them. Its own
    /// view comes first.
    pub async fn agree<T, U>(&mut self, view: T, decide: impl FnOnce(Vec<T>) -> U) -> Result<U>
    where
        T: Serialize + DeserializeOwned,
        U: Serialize + DeserializeOwned,
    {
        let silent = |peer| NetError::Silent { peer: Peer::Party(peer), waited: STEP_DEADLINE };
        if !self.coordinates() {
            self.shared.peers.send(COORDINATOR, self.session, step(&view)?);
            return timeout(STEP_DEADLINE, self.listen()).await.map_err(|_| silent(COORDINATOR))?;
        }
        let mut views: Vec<_> = self.shared.cluster.parties.iter().map(|_| None).collect();
        views[COORDINATOR] = Some(view);
        while let Some(late) = views.iter().position(Option::is_none) {
            let (peer, view) =
                timeout(STEP_DEADLINE, self.next()).await.map_err(|_| silent(late))??;
            views[peer] = Some(view);
        }
        let decision = decide(views.into_iter().flatten().collect());
        self.announce(&decision).map(|()| decision)
    }

    async fn next<T: DeserializeOwned>(&mut self) -> Result<(usize, T)> {
        let (peer, bytes) = self.steps.recv().await.ok_or(NetError::Broken)?;
        let malformed = |_| NetError::Malformed { peer: Peer::Party(peer) };
        Ok((peer, codec::decode(&bytes).map_err(malformed)?))
    }

    /// Connects one mesh for each of `deadlines`.
    pub async fn meshes<const N: usize>(&mut self, deadlines: [Duration; N]) -> Result<[Mesh; N]> {
        let Shared { cluster, endpoint, me, .. } = &*self.shared;
        let (me, session, inbox) = (*me, self.session, &mut self.links);
        let call = |index| {
            let purpose = Purpose::Mesh { session, lane: index % N };
            dial(cluster, endpoint, index / N, purpose, CONNECT_DEADLINE)
        };
        let accept = async {
            let mut links: Vec<_> = (N * (me + 1)..N * cluster.parties()).map(|_| None).collect();
            while let Some(late) = links.iter().position(Option::is_none) {
                let peer = Peer::Party(me + 1 + late / N);
                let arrived = timeout(CONNECT_DEADLINE, inbox.recv()).await.ok().flatten();
                let (from, lane, link) =
                    arrived.ok_or(NetError::Silent { peer, waited: CONNECT_DEADLINE })?;
                links[N * (from - me - 1) + lane % N] = Some(link.move_to_this_runtime()?);
            }
            Ok(links.into_iter().flatten())
        };
        let (earlier, later) = tokio::try_join!(try_join_all((0..N * me).map(call)), accept)?;
        let mut lanes = deadlines.map(|deadline| (Vec::new(), deadline));
        for (index, link) in earlier.into_iter().chain(later).enumerate() {
            lanes[index % N].0.push(link);
        }
        Ok(lanes.map(|(links, deadline)| Mesh::from_links(me, links, deadline)))
    }
}

fn step(message: &impl Serialize) -> Result<Signal> {
    codec::encode(message).map(Signal::Step).map_err(|cause| Error::new(ErrorKind::Network, cause))
}
