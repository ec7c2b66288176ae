//! The control link to each other party. It outlives sessions, and its heartbeats come from a
//! thread that never computes, so its silence means a fault however long a computation takes.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use packshare_net::{Link, NetError};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::Shared;
use crate::handshake::{Purpose, dial};
use crate::wire::{HEARTBEAT, Id, MAX_MESSAGE};

/// How long a party may be silent before it counts as missing.
pub(super) const PEER_DEADLINE: Duration = Duration::from_secs(10);

/// What parties tell each other about a session.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Signal {
    Start,
    Step(Vec<u8>),
    Stop,
}

/// What the engine must hear of.
pub(super) enum Event {
    Signal {
        peer: usize,
        session: Id,
        signal: Signal,
    },
    /// An incoming connection for one of a session's meshes.
    Mesh {
        peer: usize,
        session: Id,
        lane: usize,
        link: Link,
    },
    /// A control link ended, and signals may have been lost with it.
    Lost {
        peer: usize,
    },
}

type Outbox = UnboundedSender<(Id, Signal)>;

pub(super) struct Peers {
    me: usize,
    outboxes: watch::Sender<Vec<Option<Outbox>>>,
    events: UnboundedSender<Event>,
}

impl Peers {
    pub fn new(me: usize, parties: usize, events: UnboundedSender<Event>) -> Self {
        Self { me, outboxes: watch::Sender::new(vec![None; parties]), events }
    }

    /// The parties to which there is no link.
    pub fn missing(&self) -> Vec<usize> {
        let outboxes = self.outboxes.borrow();
        (0..outboxes.len()).filter(|&peer| peer != self.me && outboxes[peer].is_none()).collect()
    }

    pub async fn all_present(&self) {
        let mut changes = self.outboxes.subscribe();
        while !self.missing().is_empty() && changes.changed().await.is_ok() {}
    }

    /// Sends a signal. If the link is down, an [`Event::Lost`] ends the session anyway.
    pub fn send(&self, peer: usize, session: Id, signal: Signal) {
        if let Some(outbox) = &self.outboxes.borrow()[peer] {
            drop(outbox.send((session, signal)));
        }
    }

    pub fn broadcast(&self, session: Id, signal: &Signal) {
        for outbox in self.outboxes.borrow().iter().flatten() {
            drop(outbox.send((session, signal.clone())));
        }
    }

    /// Tells the engine, unless it has stopped.
    pub fn report(&self, event: Event) {
        drop(self.events.send(event));
    }

    /// Runs `link` until it fails, or until the same peer connects anew.
    pub async fn attach(&self, peer: usize, mut link: Link) {
        let (outbox, mut queued) = unbounded_channel();
        self.outboxes.send_modify(|outboxes| {
            if outboxes[peer].replace(outbox).is_some() {
                self.report(Event::Lost { peer });
            }
        });
        info!("connected to party {}", peer + 1);
        link.set_deadline(PEER_DEADLINE);
        let (sender, receiver) = link.halves();
        let talk = async {
            loop {
                match timeout(HEARTBEAT, queued.recv()).await {
                    Ok(None) => return Ok(()),
                    // A message with no signal is a heartbeat.
                    signal => sender.send(&signal.ok().flatten()).await?,
                }
            }
        };
        let listen = async {
            loop {
                if let Some((session, signal)) = receiver.receive(MAX_MESSAGE).await? {
                    self.report(Event::Signal { peer, session, signal });
                }
            }
        };
        let ended: Result<(), NetError> = tokio::select! { end = talk => end, end = listen => end };
        self.outboxes.send_modify(|outboxes| {
            // A link that was replaced has lost its outbox, and the entry is its successor's.
            if let (Err(error), false) = (ended, queued.is_closed()) {
                warn!("{error}");
                outboxes[peer] = None;
                self.report(Event::Lost { peer });
            }
        });
    }
}

/// Keeps a control link to `peer`. Of any two parties, the later in the cluster file calls the earlier.
pub(super) async fn keep_calling(shared: Arc<Shared>, peer: usize) -> Infallible {
    const FIRST_PAUSE: Duration = Duration::from_millis(50);
    let (mut pause, mut logged) = (FIRST_PAUSE, String::new());
    loop {
        match dial(&shared.cluster, &shared.endpoint, peer, Purpose::Control, PEER_DEADLINE).await {
            Ok(link) => {
                shared.peers.attach(peer, link).await;
                (pause, logged) = (FIRST_PAUSE, String::new());
            }
            Err(error) if error.to_string() != logged => {
                logged = error.to_string();
                warn!("{logged} (will keep trying)");
            }
            Err(_) => {}
        }
        sleep(pause).await;
        pause = HEARTBEAT.min(2 * pause);
    }
}
