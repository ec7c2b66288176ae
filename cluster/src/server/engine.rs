//! The thread that computes. It starts a session whenever all parties are there, and drops it,
//! with its keys and its pool, at the first failure.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use packshare_net::Peer;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep};
use tracing::warn;

use super::control::Control;
use super::peers::{Event, Signal};
use super::{Shared, lock, session};
use crate::wire::{COORDINATOR, HEARTBEAT, Id};

/// Runs until the sender of `stopped` is dropped. It has a runtime of its own, so that a message
/// from a peer wakes the thread that needs it and no other.
pub(super) fn run(
    shared: Arc<Shared>,
    events: UnboundedReceiver<Event>,
    stopped: oneshot::Receiver<Infallible>,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut engine = Engine { shared, events };
    LocalSet::new().block_on(&runtime, async {
        tokio::select! {
            _ = stopped => Ok(()),
            outcome = engine.sessions() => outcome,
        }
    })
}

struct Engine {
    shared: Arc<Shared>,
    events: UnboundedReceiver<Event>,
}

impl Engine {
    async fn sessions(&mut self) -> io::Result<()> {
        const FIRST_PAUSE: Duration = Duration::from_millis(50);
        let (mut successor, mut pause) = (None, FIRST_PAUSE);
        loop {
            let id = match successor {
                Some(id) => id,
                None if self.shared.me == COORDINATOR => self.call_together().await?,
                None => self.await_call().await?,
            };
            let start = Instant::now();
            successor = self.session(id).await;
            if self.shared.me == COORDINATOR {
                self.shared.peers.broadcast(id, &Signal::Stop);
                // A fault that ends every session at once must not keep all parties busy.
                pause = if start.elapsed() > HEARTBEAT {
                    FIRST_PAUSE
                } else {
                    HEARTBEAT.min(2 * pause)
                };
                sleep(pause).await;
            } else {
                self.shared.peers.send(COORDINATOR, id, Signal::Stop);
            }
        }
    }

    async fn call_together(&mut self) -> io::Result<Id> {
        let peers = &self.shared.peers;
        loop {
            peers.all_present().await;
            // Whatever has happened so far concerns earlier sessions.
            while self.events.try_recv().is_ok() {}
            if peers.missing().is_empty() {
                let id = Id::random().map_err(io::Error::other)?;
                peers.broadcast(id, &Signal::Start);
                return Ok(id);
            }
        }
    }

    async fn await_call(&mut self) -> io::Result<Id> {
        while let Some(event) = self.events.recv().await {
            if let Event::Signal { peer: COORDINATOR, session, signal: Signal::Start } = event {
                return Ok(session);
            }
        }
        Err(io::ErrorKind::BrokenPipe.into())
    }

    /// Runs one session to its end. Returns the next, if the coordinator has called it already.
    async fn session(&mut self, id: Id) -> Option<Id> {
        let ((steps, step_inbox), (links, link_inbox)) = (unbounded_channel(), unbounded_channel());
        let control = Control::new(Arc::clone(&self.shared), id, step_inbox, link_inbox);
        // As a task, it cannot take the server down even by a panic.
        let mut task = spawn_local(session::run(Arc::clone(&self.shared), control));
        let mut successor = None;
        let cause = loop {
            let event = tokio::select! {
                ended = &mut task => break match ended {
                    Ok(Err(error)) => error.to_string(),
                    Err(panic) => panic.to_string(),
                },
                Some(event) = self.events.recv() => event,
            };
            match event {
                Event::Lost { peer } => break format!("{} was lost", Peer::Party(peer)),
                Event::Signal { peer: COORDINATOR, session, signal: Signal::Start } => {
                    successor = Some(session);
                    break "party 1 called another".into();
                }
                Event::Signal { peer, session, signal } if session == id => match signal {
                    Signal::Step(message) => drop(steps.send((peer, message))),
                    Signal::Start | Signal::Stop => break format!("{} left", Peer::Party(peer)),
                },
                Event::Mesh { peer, session, lane, link } if session == id => {
                    drop(links.send((peer, lane, link)));
                }
                Event::Signal { .. } | Event::Mesh { .. } => {}
            }
        };
        self.shared.outage.send_modify(|since| *since = since.or(Some(Instant::now())));
        if !task.is_finished() {
            task.abort();
            drop(task.await);
        }
        lock(&self.shared.pooled).clear();
        warn!("the session ended, and its pool with it: {cause}");
        successor
    }
}
