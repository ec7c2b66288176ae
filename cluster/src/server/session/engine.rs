//! The thread that runs the sessions. It joins or calls one whenever enough parties are there, and
//! drops it, with its keys and its pool, when a member is lost or another party can be added.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use packshare_net::Peer;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::control::{Control, Membership};
use super::lanes::LinkInboxes;
use super::leader;
use super::member::Session;
use crate::server::state::election::Neighbours;
use crate::server::state::server_state::ServerState;
use crate::server::state::signals::{Event, Signal};
use crate::wire::{HEARTBEAT, Id};

const FIRST_PAUSE: Duration = Duration::from_millis(20);

/// Runs until the sender of `stopped` is dropped. It has a thread of its own, since it waits for
/// the disk.
pub(crate) fn run(
    server: Arc<ServerState>,
    events: UnboundedReceiver<Event>,
    stopped: oneshot::Receiver<Infallible>,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut engine = Engine { server, events, pause: FIRST_PAUSE };
    LocalSet::new().block_on(&runtime, async {
        tokio::select! {
            _ = stopped => Ok(()),
            outcome = engine.sessions() => outcome,
        }
    })
}

struct Engine {
    server: Arc<ServerState>,
    events: UnboundedReceiver<Event>,
    /// How long to wait before calling a session. It grows while sessions end at once with no link
    /// lost, so that such a fault does not keep all parties busy.
    pause: Duration,
}

/// Why a session ended.
enum SessionEnd {
    Fault(String),
    /// Another leader, or the same one, has called the next.
    Superseded(Membership),
    /// This party leads, and these more parties all reach each other.
    Grown(Vec<usize>),
}

impl Engine {
    async fn sessions(&mut self) -> io::Result<()> {
        let mut session = self.next_session().await?;
        loop {
            let (start, server) = (Instant::now(), Arc::clone(&self.server));
            let peers = &server.peers;
            peers.set_in_session(true);
            let end = self.take_part(&session).await;
            let Membership { id, leader, members } = session;
            match &end {
                // The members hear of the next session instead, and do not take this for a fault.
                SessionEnd::Grown(next) => {
                    let left_out: Vec<_> =
                        members.into_iter().filter(|party| !next.contains(party)).collect();
                    peers.broadcast(&left_out, id, &Signal::Stop);
                }
                _ if leader == server.me => peers.broadcast(&members, id, &Signal::Stop),
                _ => peers.send(leader, id, Signal::Stop),
            }
            session = match end {
                SessionEnd::Superseded(next) => next,
                SessionEnd::Grown(members) => self.call(members)?,
                SessionEnd::Fault(cause) => {
                    warn!("the session ended, and its pool with it: {cause}");
                    peers.set_in_session(false);
                    self.pause = if start.elapsed() > HEARTBEAT {
                        FIRST_PAUSE
                    } else {
                        HEARTBEAT.min(2 * self.pause)
                    };
                    self.next_session().await?
                }
            };
        }
    }

    async fn next_session(&mut self) -> io::Result<Membership> {
        let since = Instant::now();
        loop {
            let elected = async {
                sleep_until(since + self.pause).await;
                self.server.peers.until(|neighbours| neighbours.elected()).await
            };
            // Events come first, so that none from before a call can be taken to concern its session.
            tokio::select! {
                biased;
                event = self.events.recv() => match event.ok_or(io::ErrorKind::BrokenPipe)? {
                    Event::Signal { peer, session, signal: Signal::Start(members) } => {
                        return Ok(Membership { id: session, leader: peer, members });
                    }
                    Event::Lost { .. } => self.pause = FIRST_PAUSE,
                    _ => {}
                },
                members = elected => return self.call(members),
            }
        }
    }

    fn call(&self, members: Vec<usize>) -> io::Result<Membership> {
        let id = Id::random().map_err(io::Error::other)?;
        self.server.peers.broadcast(&members, id, &Signal::Start(members.clone()));
        Ok(Membership { id, leader: self.server.me, members })
    }

    /// Runs one session to its end.
    async fn take_part(&mut self, session: &Membership) -> SessionEnd {
        let Membership { id, leader, ref members } = *session;
        let server = &self.server;
        if let Some(&absent) = server.peers.missing().iter().find(|peer| members.contains(peer)) {
            return SessionEnd::Fault(format!("{} is not connected", Peer::Party(absent)));
        }
        let ((steps, step_inbox), (notices, notice_inbox)) =
            (unbounded_channel(), unbounded_channel());
        let (control, links) =
            (Control::new(Arc::clone(server), session.clone(), step_inbox), LinkInboxes::default());
        let joining = Session::join(Arc::clone(server), control, links.clone());
        // As a task, it cannot take the server down even by a panic.
        let mut task = spawn_local(async move {
            let mut session = joining.await?;
            if session.control.leads() {
                leader::lead(&mut session, notice_inbox).await
            } else {
                session.follow().await
            }
        });
        let can_grow = leader == server.me && members.len() < server.scheme.parties();
        let larger = |neighbours: &Neighbours| {
            neighbours.find_members().filter(|found| found.len() > members.len())
        };
        let mut growth = std::pin::pin!(server.peers.until(larger));
        let end = loop {
            let event = tokio::select! {
                biased;
                ended = &mut task => break SessionEnd::Fault(match ended {
                    Ok(Err(error)) => error.to_string(),
                    Err(panic) => panic.to_string(),
                }),
                Some(event) = self.events.recv() => event,
                members = &mut growth, if can_grow => break SessionEnd::Grown(members),
            };
            match event {
                Event::Lost { peer } if members.contains(&peer) => {
                    self.pause = FIRST_PAUSE;
                    break SessionEnd::Fault(format!("{} was lost", Peer::Party(peer)));
                }
                Event::Signal { peer, session, signal: Signal::Start(members) } => {
                    break SessionEnd::Superseded(Membership {
                        id: session,
                        leader: peer,
                        members,
                    });
                }
                Event::Signal { peer, session, signal } if session == id => match signal {
                    Signal::Step(message) => drop(steps.send((peer, message))),
                    Signal::Notice(notice) => drop(notices.send(notice)),
                    Signal::Start(_) | Signal::Stop => {
                        break SessionEnd::Fault(format!("{} left", Peer::Party(peer)));
                    }
                },
                Event::Mesh { peer, session, lane, link } if session == id => {
                    links.deliver(lane, peer, link)
                }
                Event::Failed { session, cause } if session == id => {
                    break SessionEnd::Fault(cause);
                }
                _ => {}
            }
        };
        if !task.is_finished() {
            task.abort();
            drop(task.await);
        }
        server.session.send_replace(None);
        end
    }
}
