//! An owner's or client's connections to all the parties, and its side of a job.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::stream::{FuturesUnordered, StreamExt};
use packshare_core::{Error, ErrorKind, Result};
use packshare_net::{Endpoint, Link, NetError, Peer};
use tokio::sync::{Barrier, mpsc, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::handshake::{Purpose, dial};
use super::wire::{
    COORDINATOR, CallerState, HEARTBEAT, Id, Job, MAX_MESSAGE, MAX_PLAN, Refusal, Reply, Request,
};
use super::{Cluster, Key, PartyStatus};

/// How often a job is tried if the parties were interrupted, or the model replaced.
pub(super) const ATTEMPTS: usize = 5;
/// How long a party that refuses connections is taken to be starting up.
const START_UP: Duration = Duration::from_secs(3);

/// Why a request failed.
#[derive(Debug)]
pub(super) enum Failure {
    Refused { party: usize, refusal: Refusal },
    Other(Error),
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

impl Failure {
    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused { refusal, .. } => Some(refusal),
            Self::Other(_) => None,
        }
    }

    pub fn into_error(self) -> Error {
        let (party, refusal) = match self {
            Self::Refused { party, refusal } => (party, refusal),
            Self::Other(error) => return error,
        };
        let at_fault = match &refusal {
            Refusal::Unavailable(missing) => missing.first().copied(),
            Refusal::Interrupted => None,
            _ => Some(party),
        };
        let party = Peer::Party(party);
        let (kind, message) = match refusal {
            Refusal::Unavailable(missing) if !missing.is_empty() => {
                let absent = |&peer| format!("{} is not answering {party}", Peer::Party(peer));
                (ErrorKind::Network, missing.iter().map(absent).collect::<Vec<_>>().join(", "))
            }
            Refusal::Interrupted | Refusal::Unavailable(_) => {
                (ErrorKind::Network, "the parties keep losing each other; see their logs".into())
            }
            Refusal::Replaced => (
                ErrorKind::Model,
                format!("{party} holds another version or plan of the model; publish it again"),
            ),
            Refusal::Busy(message) => (ErrorKind::Busy, message),
            Refusal::Forbidden(message) => (ErrorKind::Refused, message),
            Refusal::Model(message) => (ErrorKind::Model, message),
            Refusal::Memory(message) => (ErrorKind::Memory, message),
            Refusal::Store(message) => (ErrorKind::File, message),
        };
        at_fault.into_iter().fold(Error::new(kind, message), Error::with_party_index)
    }
}

/// What a job sends after its request, and expects back.
pub(super) struct Upload<'a, I> {
    pub plan: Option<&'a [u8]>,
    /// Each piece has every party's words.
    pub pieces: I,
    pub output_words: usize,
}

pub(super) struct Caller {
    dialler: Dialler,
    /// A link is taken out while in use, so that one left in mid-conversation is never used again.
    links: Vec<Option<Link>>,
}

struct Dialler {
    cluster: Cluster,
    endpoint: Endpoint,
    silence: Duration,
}

impl Caller {
    pub const DEFAULT_DEADLINE: Duration = Duration::from_secs(30);

    pub fn new(cluster: &Cluster, key: &Key) -> Self {
        let endpoint = Endpoint::new(&key.0, Vec::new());
        let dialler = Dialler { cluster: cluster.clone(), endpoint, silence: Duration::ZERO };
        let mut caller = Self { dialler, links: cluster.parties.iter().map(|_| None).collect() };
        caller.set_deadline(Self::DEFAULT_DEADLINE);
        caller
    }

    pub fn cluster(&self) -> &Cluster {
        &self.dialler.cluster
    }

    pub fn set_deadline(&mut self, deadline: Duration) {
        // Giving up a little early keeps the whole call, with its other steps, within the deadline.
        self.dialler.silence = deadline.clamp(2 * HEARTBEAT, 86_400 * HEARTBEAT).mul_f64(0.9);
        self.links.fill_with(|| None);
    }

    /// Puts a request with a single answer to the coordinator.
    pub async fn ask(&mut self, request: &Request) -> Result<Reply, Failure> {
        self.dialler.ask(COORDINATOR, &mut self.links[COORDINATOR], request).await
    }

    pub async fn status(&mut self) -> Vec<Result<PartyStatus>> {
        let dialler = &self.dialler;
        let asked = self.links.iter_mut().enumerate().map(|(party, slot)| async move {
            match dialler.ask(party, slot, &Request::Status).await {
                Ok(Reply::Status(status)) => Ok(status),
                Ok(_) => Err(unexpected(party).into_error()),
                Err(failure) => Err(failure.into_error()),
            }
        });
        join_all(asked).await
    }

    /// Has all parties do `job`, and returns each one's output.
    pub async fn submit(
        &mut self,
        job: Job,
        upload: Upload<'_, impl Iterator<Item = Result<Vec<Vec<u64>>>>>,
    ) -> Result<Vec<Vec<u64>>, Failure> {
        let parties = self.links.len();
        let conversation = &Conversation {
            dialler: &self.dialler,
            request: Request::Job { job_id: Id::random()?, job },
            plan: upload.plan,
            output_words: upload.output_words,
            accepted: Barrier::new(parties),
            unready: watch::Sender::new(parties),
        };
        let (feeds, uploads): (Vec<_>, Vec<_>) = (0..parties).map(|_| mpsc::channel(2)).unzip();
        let mut feeding = pin!(async move {
            for piece in upload.pieces {
                for (feed, words) in feeds.iter().zip(piece?) {
                    // A conversation that has ended reports its own failure.
                    drop(feed.send(words).await);
                }
            }
            drop(feeds);
            std::future::pending::<Result<std::convert::Infallible>>().await
        });
        let mut talks: FuturesUnordered<_> = (self.links.iter_mut().zip(uploads).enumerate())
            .map(|(party, (slot, upload))| async move {
                conversation.hold(party, slot, upload).await.map(|output| (party, output))
            })
            .collect();
        let mut outputs = vec![Vec::new(); parties];
        loop {
            tokio::select! {
                biased;
                Err(error) = &mut feeding => return Err(error.into()),
                talk = talks.next() => match talk {
                    None => return Ok(outputs),
                    Some(Ok((party, output))) => outputs[party] = output,
                    Some(Err(first)) => return Err(root_cause(first, &mut talks).await),
                },
            }
        }
    }
}

/// A party that is cut off misses all the others, while each of them misses only it. So hear the
/// rest, and believe the one that misses the fewest.
async fn root_cause<T>(
    first: Failure,
    talks: &mut FuturesUnordered<impl Future<Output = Result<T, Failure>>>,
) -> Failure {
    let missed = |failure: &Failure| match failure.refusal() {
        Some(Refusal::Unavailable(missing)) if !missing.is_empty() => missing.len(),
        Some(Refusal::Unavailable(_) | Refusal::Interrupted) => usize::MAX,
        _ => 0,
    };
    let (mut best, until) = (first, Instant::now() + 2 * HEARTBEAT);
    while missed(&best) > 1
        && best.refusal() != Some(&Refusal::Interrupted)
        && let Ok(Some(talk)) = timeout_at(until, talks.next()).await
    {
        best = talk.err().filter(|failure| missed(failure) < missed(&best)).unwrap_or(best);
    }
    best
}

pub(super) fn unexpected(party: usize) -> Failure {
    NetError::Malformed { peer: Peer::Party(party) }.into()
}

impl Dialler {
    async fn ask(
        &self,
        party: usize,
        slot: &mut Option<Link>,
        request: &Request,
    ) -> Result<Reply, Failure> {
        let (link, reply) = self.open(party, slot.take(), request).await?;
        *slot = Some(link);
        Ok(reply)
    }

    /// Sends `request` and gets its first answer, on `kept` unless the party has closed that since.
    async fn open(
        &self,
        party: usize,
        kept: Option<Link>,
        request: &Request,
    ) -> Result<(Link, Reply), Failure> {
        let exchange = async |mut link: Link| {
            link.send(request).await?;
            let reply = answer(&mut link, MAX_PLAN + MAX_MESSAGE).await?;
            Ok::<_, NetError>((link, reply))
        };
        let earlier = match kept {
            Some(link) => Some(exchange(link).await),
            None => None,
        };
        let (link, reply) = match earlier {
            None | Some(Err(NetError::Closed { .. } | NetError::Io { .. })) => {
                exchange(self.connect(party).await?).await?
            }
            Some(outcome) => outcome?,
        };
        Ok((link, unless_refused(party, reply)?))
    }

    async fn connect(&self, party: usize) -> Result<Link> {
        let start = Instant::now();
        loop {
            let left = self.silence.saturating_sub(start.elapsed());
            match dial(&self.cluster, &self.endpoint, party, Purpose::Requests, left).await {
                Ok(mut link) => {
                    link.set_deadline(self.silence);
                    return Ok(link);
                }
                Err(error)
                    if error.kind() == ErrorKind::Network
                        && start.elapsed() < START_UP.min(self.silence / 2) =>
                {
                    sleep(HEARTBEAT / 10).await;
                }
                Err(error) => return Err(error),
            }
        }
    }
}

/// The party's next answer, however long it says that it is working.
async fn answer(link: &mut Link, limit: usize) -> Result<Reply, NetError> {
    loop {
        match link.receive(limit).await? {
            Reply::Working => link.send(&CallerState::Waiting).await?,
            reply => return Ok(reply),
        }
    }
}

fn unless_refused(party: usize, reply: Reply) -> Result<Reply, Failure> {
    match reply {
        Reply::Refused(refusal) => Err(Failure::Refused { party, refusal }),
        reply => Ok(reply),
    }
}

/// What the conversations of one job, one with each party, have in common.
struct Conversation<'a> {
    dialler: &'a Dialler,
    request: Request,
    plan: Option<&'a [u8]>,
    output_words: usize,
    /// No share leaves before every party has agreed to the job.
    accepted: Barrier,
    unready: watch::Sender<usize>,
}

impl Conversation<'_> {
    async fn hold(
        &self,
        party: usize,
        slot: &mut Option<Link>,
        mut upload: mpsc::Receiver<Vec<u64>>,
    ) -> Result<Vec<u64>, Failure> {
        let (mut link, Reply::Accepted) =
            self.dialler.open(party, slot.take(), &self.request).await?
        else {
            return Err(unexpected(party));
        };
        wait_then_go(&mut link, self.accepted.wait()).await?;
        if let Some(plan) = self.plan {
            link.send(plan).await?;
        }
        while let Some(words) = upload.recv().await {
            link.send_words(&words).await?;
        }
        let Reply::Ready = unless_refused(party, answer(&mut link, MAX_MESSAGE).await?)? else {
            return Err(unexpected(party));
        };
        self.unready.send_modify(|unready| *unready -= 1);
        if party == COORDINATOR {
            let mut unready = self.unready.subscribe();
            wait_then_go(&mut link, async { drop(unready.wait_for(|&count| count == 0).await) })
                .await?;
        }
        let Reply::Done = unless_refused(party, answer(&mut link, MAX_MESSAGE).await?)? else {
            return Err(unexpected(party));
        };
        let output = link.receive_words(self.output_words).await?;
        *slot = Some(link);
        Ok(output)
    }
}

/// Keeps the party waiting until `others` are as far, and then tells it to go on.
async fn wait_then_go(link: &mut Link, others: impl Future) -> Result<(), NetError> {
    let mut others = pin!(others);
    while timeout(HEARTBEAT, &mut others).await.is_err() {
        link.send(&CallerState::Waiting).await?;
    }
    link.send(&CallerState::Proceed).await
}
