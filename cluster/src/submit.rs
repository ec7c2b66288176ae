//! An owner's or client's side of one job. The `wire` module lists its steps.

use std::convert::Infallible;
use std::pin::pin;

use futures_util::stream::{FuturesUnordered, StreamExt};
use packshare_error::Result;
use packshare_net::Link;
use tokio::sync::{Barrier, mpsc, watch};
use tokio::time::{Instant, sleep, timeout_at};

use crate::connection::{Connection, next_answer, unless_refused};
use crate::failure::Failure;
use crate::wire::{CallerState, HEARTBEAT, Id, Job, MAX_MESSAGE, Refusal, Reply, Request};

/// The parties of one replica that get a job.
pub(crate) struct Recipients<'a> {
    /// To all the replica's parties.
    pub connections: &'a mut [Connection],
    pub parties: &'a [usize],
}

/// What a job sends after its request, and expects back.
pub(crate) struct Upload<'a, I> {
    pub plan: Option<&'a [u8]>,
    /// Each piece has one row of words for each party: of the group in a query, and of the whole
    /// cluster in a publication.
    pub pieces: I,
    pub output_words: usize,
}

/// Has all `recipients` do `job`, and returns each one's output. A failure comes with its replica.
/// `on_place` hears the job's place in the queue while it waits.
pub(crate) async fn submit(
    recipients: Vec<Recipients<'_>>,
    job: Job,
    upload: Upload<'_, impl Iterator<Item = Result<Vec<Vec<u64>>>>>,
    on_place: impl Fn(Option<usize>),
) -> Result<Vec<Vec<u64>>, (usize, Failure)> {
    let first_replica = recipients[0].connections[0].replica;
    let count = recipients.iter().map(|replica| replica.parties.len()).sum();
    let conversation = &Conversation {
        id: Id::random().map_err(|error| (first_replica, error.into()))?,
        job,
        plan: upload.plan,
        output_words: upload.output_words,
        accepted: Barrier::new(count),
        unready: watch::Sender::new(count),
        on_place,
    };
    let (mut senders, mut talks) = (Vec::new(), FuturesUnordered::new());
    for Recipients { connections, parties } in recipients {
        let chosen =
            connections.iter_mut().filter(|connection| parties.contains(&connection.party));
        for (rank, connection) in chosen.enumerate() {
            let row =
                if let Job::Query { .. } = conversation.job { rank } else { connection.party };
            let ((sender, words), index) = (mpsc::channel(2), senders.len());
            senders.push((row, sender));
            talks.push(async move {
                let output = conversation.hold(connection, parties, words).await;
                output
                    .map(|output| (index, output))
                    .map_err(|failure| (connection.replica, failure))
            });
        }
    }
    let mut sending = pin!(async move {
        for piece in upload.pieces {
            let piece = piece?;
            for (row, sender) in &senders {
                // A conversation that has ended reports its own failure.
                drop(sender.send(piece[*row].clone()).await);
            }
        }
        drop(senders);
        std::future::pending::<Result<Infallible>>().await
    });
    let mut outputs = vec![Vec::new(); count];
    let mut failure = loop {
        tokio::select! {
            biased;
            Err(error) = &mut sending => return Err((first_replica, error.into())),
            talk = talks.next() => match talk {
                None => return Ok(outputs),
                Some(Ok((index, output))) => outputs[index] = output,
                Some(Err(failure)) => break failure,
            },
        }
    };
    // Only the party that voted against a job knows why.
    let until = Instant::now() + 2 * HEARTBEAT;
    while failure.1.refusal() == Some(&Refusal::Outvoted)
        && let Ok(Some(talk)) = timeout_at(until, talks.next()).await
    {
        failure = talk.err().unwrap_or(failure);
    }
    Err(failure)
}

/// What the conversations of one job, one with each party, have in common.
struct Conversation<'a, F> {
    id: Id,
    job: Job,
    plan: Option<&'a [u8]>,
    output_words: usize,
    /// No share leaves before every party has agreed to the job, and to its plan.
    accepted: Barrier,
    /// How many parties do not have their shares yet.
    unready: watch::Sender<usize>,
    on_place: F,
}

impl<F: Fn(Option<usize>)> Conversation<'_, F> {
    async fn hold(
        &self,
        connection: &mut Connection,
        parties: &[usize],
        mut upload: mpsc::Receiver<Vec<u64>>,
    ) -> Result<Vec<u64>, Failure> {
        let party = connection.party;
        let request =
            Request::Job { id: self.id, parties: parties.to_vec(), job: self.job.clone() };
        let (mut link, Reply::Accepted) = connection.open(&request).await? else {
            return Err(Failure::unexpected(party));
        };
        proceed_after(&mut link, party, self.accepted.wait()).await?;
        if let Some(plan) = self.plan {
            link.send(plan).await?;
            let Reply::Accepted = next_answer(&mut link, party, drop).await? else {
                return Err(Failure::unexpected(party));
            };
            proceed_after(&mut link, party, self.accepted.wait()).await?;
        }
        while let Some(words) = upload.recv().await {
            link.send_words(&words).await?;
        }
        let Reply::Ready = next_answer(&mut link, party, drop).await? else {
            return Err(Failure::unexpected(party));
        };
        self.unready.send_modify(|unready| *unready -= 1);
        let is_first = party == parties[0];
        if is_first {
            let mut unready = self.unready.subscribe();
            let all_ready = async { drop(unready.wait_for(|&count| count == 0).await) };
            proceed_after(&mut link, party, all_ready).await?;
        }
        let on_place = |place| {
            if is_first {
                (self.on_place)(place)
            }
        };
        let Reply::Done = next_answer(&mut link, party, on_place).await? else {
            return Err(Failure::unexpected(party));
        };
        let output = link.receive_words(self.output_words).await?;
        connection.keep(link);
        Ok(output)
    }
}

/// Keeps the party waiting until `others` are as far, and then tells it to go on.
async fn proceed_after(link: &mut Link, party: usize, others: impl Future) -> Result<(), Failure> {
    let mut others = pin!(others);
    loop {
        // The party speaks now only to give the job up. So dropping the receive loses either
        // nothing, or a part of the last message of a conversation that is about to fail.
        tokio::select! {
            biased;
            _ = &mut others => return Ok(link.send(&CallerState::Proceed).await?),
            reply = link.receive(MAX_MESSAGE) => {
                return unless_refused(party, reply?).and(Err(Failure::unexpected(party)));
            }
            () = sleep(HEARTBEAT) => link.send(&CallerState::Waiting).await?,
        }
    }
}
