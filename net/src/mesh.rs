//! One party's connections to all the others.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::{Sleep, sleep};

use crate::emulation::{Emulator, wait_until};
use crate::frame::{HEADER_BYTES, Incoming, Kind, Outgoing};
use crate::stream::Stream;
use crate::wake::PeerWakers;
use crate::{Link, NetError, Peer, Tap};

/// The part that an exchange plays in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Leg {
    /// A whole round.
    AllToAll,
    /// The first half of a round, on which the round is counted.
    ToKings,
    /// The second half of a round.
    FromKings,
}

/// What one party has sent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Trips to the kings and back, and all-to-all exchanges.
    pub rounds: u64,
    /// The bytes of the messages themselves.
    pub payload_bytes: u64,
    /// The bytes handed to the transport: payload and frame headers.
    pub sent_bytes: u64,
}

/// One party's connections to all the others. Dropping it closes them.
pub struct Mesh {
    me: usize,
    streams: Vec<Option<Stream>>,
    /// Whom errors name for each index.
    names: Vec<Peer>,
    wakers: PeerWakers,
    deadline: Duration,
    exchanges: u64,
    traffic: Traffic,
    broken: bool,
    tap: Option<Tap>,
    cut_at: Option<u64>,
    pub(crate) in_memory: bool,
    pub(crate) emulator: Option<Emulator>,
}

/// What one exchange moves to and from one peer.
struct Transfer<'a, 'b> {
    outgoing: Outgoing<'a>,
    incoming: Incoming<'a, 'b>,
}

impl Mesh {
    pub(crate) fn new(me: usize, streams: Vec<Option<Stream>>, deadline: Duration) -> Self {
        Self {
            me,
            names: (0..streams.len()).map(Peer::Party).collect(),
            wakers: PeerWakers::new(streams.len()),
            streams,
            deadline,
            exchanges: 0,
            traffic: Traffic::default(),
            broken: false,
            tap: None,
            cut_at: None,
            in_memory: false,
            emulator: None,
        }
    }

    /// Joins the links to all other parties, in order, into the mesh of party `me`.
    /// Errors name each peer as its link does, so a mesh may join only some of a cluster's parties.
    /// `deadline` is as in [`MeshOptions`](crate::MeshOptions).
    pub fn from_links(me: usize, others: Vec<Link>, deadline: Duration) -> Self {
        let mut names: Vec<_> = others.iter().map(Link::peer).collect();
        names.insert(me, Peer::Party(me));
        let mut streams: Vec<_> = others.into_iter().map(|link| Some(link.into_stream())).collect();
        streams.insert(me, None);
        Self { names, ..Self::new(me, streams, deadline) }
    }

    /// This party's index, from 0.
    pub fn me(&self) -> usize {
        self.me
    }

    /// The number of parties, this one included.
    pub fn parties(&self) -> usize {
        self.streams.len()
    }

    /// What this party has sent since the last call.
    pub fn take_traffic(&mut self) -> Traffic {
        mem::take(&mut self.traffic)
    }

    /// Records every message that this party receives from now on.
    ///
    /// # Panics
    /// If the mesh is not from [`memory_mesh`](crate::memory_mesh): real traffic is never recorded.
    pub fn tap(&mut self) -> Tap {
        assert!(self.in_memory, "only a mesh in memory can be tapped");
        self.tap.get_or_insert_default().clone()
    }

    /// For tests of faults: closes all connections instead of making the exchange with this index.
    pub fn cut_at(&mut self, exchange: u64) {
        self.cut_at = Some(exchange);
    }

    /// Sends `sends[peer]` to each peer while filling `receives[peer]` from it.
    ///
    /// A peer's slices form one message, whose length both sides know; they may cut it differently.
    /// An empty message is not sent. Every party makes the same sequence of calls, even where it
    /// has nothing to move. After an error, or a call dropped half way, the mesh is unusable.
    ///
    /// # Panics
    /// Unless both lists have one entry for each party, and this party's own are empty.
    pub async fn exchange(
        &mut self,
        leg: Leg,
        sends: &[Vec<&[u8]>],
        receives: &mut [Vec<&mut [u8]>],
    ) -> Result<(), NetError> {
        assert!(sends.len() == self.parties() && receives.len() == self.parties());
        if mem::replace(&mut self.broken, true) || self.cut_at == Some(self.exchanges) {
            self.streams.fill_with(|| None);
            return Err(NetError::Broken);
        }
        let kind = match leg {
            Leg::AllToAll => Kind::AllToAll,
            Leg::ToKings => Kind::ToKings,
            Leg::FromKings => Kind::FromKings,
        };
        let transfers = sends.iter().zip(receives.iter_mut()).map(|(send, receive)| Transfer {
            outgoing: Outgoing::new(kind, self.exchanges, send),
            incoming: Incoming::new(kind, self.exchanges, receive),
        });
        let mut transfers: Vec<_> = transfers.collect();
        assert!(transfers[self.me].is_done(), "a party has no connection to itself");

        self.traffic.rounds += u64::from(leg != Leg::FromKings);
        let frames = self.peers().map(|peer| (peer, transfers[peer].outgoing.cursor.left));
        let frames = frames.filter(|&(_, bytes)| bytes > 0);
        for (_, bytes) in frames.clone() {
            self.traffic.sent_bytes += bytes as u64;
            self.traffic.payload_bytes += (bytes - HEADER_BYTES) as u64;
        }
        if let Some(emulator) = &mut self.emulator {
            emulator.depart(frames);
        }

        // tokio's budget would end a turn after 128 socket operations, in the middle of the peers.
        unconstrained(self.drive(&mut transfers)).await?;

        if let Some(emulator) = &self.emulator {
            let senders = self.peers().filter(|&peer| transfers[peer].incoming.is_expected());
            if let Some(arrival) = emulator.last_arrival(senders) {
                wait_until(arrival).await;
            }
        }
        if let Some(tap) = &self.tap {
            tap.record(self.exchanges, leg, receives);
        }
        self.exchanges += 1;
        self.broken = false;
        Ok(())
    }

    /// The other parties, starting after this one so that not everyone serves party 1 first.
    fn peers(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        (self.me + 1..self.parties()).chain(0..self.me)
    }

    /// Moves all transfers at once, so that none waits on a peer who is itself waiting to send.
    async fn drive(&mut self, transfers: &mut [Transfer<'_, '_>]) -> Result<(), NetError> {
        let mut due: Vec<_> = self.peers().filter(|&peer| !transfers[peer].is_done()).collect();
        let mut unfinished = due.len();
        let mut silence = pin!(None::<Sleep>);
        poll_fn(|cx| {
            let mut moved = false;
            loop {
                for peer in due.drain(..) {
                    let transfer = &mut transfers[peer];
                    if let Some(stream) = &mut self.streams[peer]
                        && !transfer.is_done()
                    {
                        let mut cx = Context::from_waker(self.wakers.waker(peer));
                        moved |= transfer.advance(&mut cx, stream, self.names[peer])?;
                        unfinished -= usize::from(transfer.is_done());
                    }
                }
                if unfinished == 0 {
                    return Poll::Ready(Ok(()));
                }
                self.wakers.take(&mut due, cx.waker());
                if due.is_empty() {
                    break;
                }
            }
            if moved || silence.is_none() {
                silence.set(Some(sleep(self.deadline)));
            }
            if let Some(silence) = silence.as_mut().as_pin_mut() {
                ready!(silence.poll(cx));
            }
            let late = transfers.iter().position(|transfer| !transfer.is_done());
            let peer = self.names[late.unwrap_or(self.me)];
            Poll::Ready(Err(NetError::Silent { peer, waited: self.deadline }))
        })
        .await
    }
}

impl Transfer<'_, '_> {
    fn is_done(&self) -> bool {
        !self.outgoing.unflushed && self.incoming.cursor.left == 0
    }

    /// Moves all that can be moved without waiting, and tells whether there was any.
    fn advance(
        &mut self,
        cx: &mut Context,
        stream: &mut Stream,
        peer: Peer,
    ) -> Result<bool, NetError> {
        let failed = |cause| NetError::from_io(peer, cause);
        let mut moved = false;
        while self.outgoing.unflushed
            && stream.poll_send(cx, &mut self.outgoing).map_err(failed)?.is_ready()
        {
            moved = true;
        }
        while self.incoming.cursor.left > 0
            && stream.poll_receive(cx, &mut self.incoming).map_err(failed)?.is_ready()
        {
            self.incoming.check(peer)?;
            moved = true;
        }
        Ok(moved)
    }
}
