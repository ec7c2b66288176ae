//! An owner's or client's connection to one server.

use std::sync::Arc;
use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind};
use packshare_net::{Endpoint, Link, NetError};
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::Cluster;
use crate::failure::Failure;
use crate::handshake::{Purpose, dial};
use crate::wire::{CallerState, MAX_MESSAGE, MAX_PLAN, Reply, Request};

/// What all connections of one caller have in common.
pub(crate) struct Dialler {
    pub cluster: Cluster,
    pub endpoint: Endpoint,
    /// How long a party may be silent.
    pub silence: Duration,
}

type Exchange = Result<(Link, Reply), Failure>;

/// It connects when first used, and again whenever it must.
pub(crate) struct Connection {
    dialler: Arc<Dialler>,
    pub replica: usize,
    pub party: usize,
    /// Taken out while in use, so that a link left in mid-conversation is never used again.
    link: Option<Link>,
    /// At most one request, which goes on when its caller stops waiting. A slow party thus keeps
    /// its connection, and does not have to begin a new handshake for every query.
    pending: JoinSet<Exchange>,
    pending_since: Instant,
}

impl Connection {
    pub fn new(dialler: Arc<Dialler>, replica: usize, party: usize) -> Self {
        Self {
            dialler,
            replica,
            party,
            link: None,
            pending: JoinSet::new(),
            pending_since: Instant::now(),
        }
    }

    /// Whether an earlier request has gone unanswered for longer than `time`.
    pub fn is_overdue(&mut self, time: Duration) -> bool {
        if let Some(Ok(Ok((link, _)))) = self.pending.try_join_next() {
            self.link = Some(link);
        }
        !self.pending.is_empty() && self.pending_since.elapsed() > time
    }

    /// Makes a request that has a single answer. This may be cancelled.
    pub async fn ask(&mut self, request: &Request) -> Result<Reply, Failure> {
        let exchange = self.exchange(request).await;
        self.pending.spawn(exchange);
        self.pending_since = Instant::now();
        let joined = self.pending.join_next().await.expect("a request was just made");
        let (link, reply) =
            joined.map_err(|cause| Error::from_cause(ErrorKind::Network, cause))??;
        self.link = Some(link);
        unless_refused(self.party, reply)
    }

    /// Begins a conversation. The link comes back through [`keep`](Self::keep) if that ends well.
    pub async fn open(&mut self, request: &Request) -> Exchange {
        let (link, reply) = self.exchange(request).await.await?;
        Ok((link, unless_refused(self.party, reply)?))
    }

    pub fn keep(&mut self, link: Link) {
        self.link = Some(link);
    }

    /// Waits until the link is free. The result then sends `request` and gets its first answer, on
    /// a new link if the party has closed the old one since.
    async fn exchange(&mut self, request: &Request) -> impl Future<Output = Exchange> + use<> {
        if let Some(Ok(Ok((link, _)))) = self.pending.join_next().await {
            self.link = Some(link);
        }
        let (dialler, replica, party) = (Arc::clone(&self.dialler), self.replica, self.party);
        let (kept, request) = (self.link.take(), request.clone());
        async move {
            if let Some(link) = kept {
                match first_answer(link, &request).await {
                    Err(NetError::Closed { .. } | NetError::Io { .. }) => {}
                    outcome => return Ok(outcome?),
                }
            }
            let Dialler { cluster, endpoint, silence } = &*dialler;
            let link = dial(cluster, endpoint, replica, party, Purpose::Requests, *silence).await?;
            Ok(first_answer(link, &request).await?)
        }
    }
}

async fn first_answer(mut link: Link, request: &Request) -> Result<(Link, Reply), NetError> {
    link.send(request).await?;
    let limit =
        if let Request::ClientPlan(_) = request { MAX_PLAN + MAX_MESSAGE } else { MAX_MESSAGE };
    let reply = link.receive(limit).await?;
    Ok((link, reply))
}

/// The party's next answer in a job, however long it says that it is working.
pub(crate) async fn next_answer(
    link: &mut Link,
    party: usize,
    on_place: impl Fn(Option<usize>),
) -> Result<Reply, Failure> {
    loop {
        match link.receive(MAX_MESSAGE).await? {
            Reply::Working { place } => on_place(place),
            reply => return unless_refused(party, reply),
        }
        link.send(&CallerState::Waiting).await?;
    }
}

pub(crate) fn unless_refused(party: usize, reply: Reply) -> Result<Reply, Failure> {
    match reply {
        Reply::Refused(refusal) => Err(Failure::Refused { party, refusal }),
        reply => Ok(reply),
    }
}
