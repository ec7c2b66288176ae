//! How the members of one session hear their leader, and agree on things.

use std::sync::Arc;
use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::{NetError, Peer, codec};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::timeout;

use crate::server::state::server_state::ServerState;
use crate::server::state::signals::Signal;
use crate::wire::Id;

/// How long a party whose heartbeats still arrive may take over one step. Faults are found much
/// sooner, by the heartbeats.
pub(crate) const STEP_DEADLINE: Duration = Duration::from_secs(600);

/// A session as its leader called it.
#[derive(Debug, Clone)]
pub(crate) struct Membership {
    pub id: Id,
    pub leader: usize,
    pub members: Vec<usize>,
}

pub(crate) struct Control {
    server: Arc<ServerState>,
    pub session: Membership,
    /// Each message with its sender.
    steps: UnboundedReceiver<(usize, Vec<u8>)>,
}

impl Control {
    pub fn new(
        server: Arc<ServerState>,
        session: Membership,
        steps: UnboundedReceiver<(usize, Vec<u8>)>,
    ) -> Self {
        Self { server, session, steps }
    }

    pub fn leads(&self) -> bool {
        self.server.me == self.session.leader
    }

    /// The leader tells all other members.
    pub fn announce(&self, message: &impl Serialize) -> Result<()> {
        self.server.peers.broadcast(&self.session.members, self.session.id, &step(message)?);
        Ok(())
    }

    /// The leader's next announcement, whenever it comes. This may be cancelled.
    pub async fn listen<T: DeserializeOwned>(&mut self) -> Result<T> {
        match self.next().await? {
            (peer, message) if peer == self.session.leader => Ok(message),
            (peer, _) => Err(NetError::Malformed { peer: Peer::Party(peer) }.into()),
        }
    }

    /// Every member gives its view, and all get what the leader `decide`s from them, in party order.
    pub async fn agree<T, U>(
        &mut self,
        view: T,
        decide: impl FnOnce(Vec<(usize, T)>) -> U,
    ) -> Result<U>
    where
        T: Serialize + DeserializeOwned,
        U: Serialize + DeserializeOwned,
    {
        let Membership { id, leader, members } = self.session.clone();
        let silent = |peer| NetError::Silent { peer: Peer::Party(peer), waited: STEP_DEADLINE };
        if !self.leads() {
            self.server.peers.send(leader, id, step(&view)?);
            return timeout(STEP_DEADLINE, self.listen()).await.map_err(|_| silent(leader))?;
        }
        let mut views = std::collections::BTreeMap::from([(leader, view)]);
        while let Some(&late) = members.iter().find(|member| !views.contains_key(member)) {
            let (peer, view) =
                timeout(STEP_DEADLINE, self.next()).await.map_err(|_| silent(late))??;
            views.insert(peer, view);
        }
        let decision = decide(views.into_iter().collect());
        self.announce(&decision).map(|()| decision)
    }

    async fn next<T: DeserializeOwned>(&mut self) -> Result<(usize, T)> {
        let (peer, bytes) = self.steps.recv().await.ok_or(NetError::Broken)?;
        let malformed = |_| NetError::Malformed { peer: Peer::Party(peer) };
        Ok((peer, codec::decode(&bytes).map_err(malformed)?))
    }
}

fn step(message: &impl Serialize) -> Result<Signal> {
    codec::encode(message)
        .map(Signal::Step)
        .map_err(|cause| Error::from_cause(ErrorKind::Network, cause))
}
