//! The control link to each other party. It outlives sessions, and its heartbeats come from a
//! thread that never computes, so its silence means a fault however long a computation takes.

use std::time::Duration;

use packshare_net::{Link, NetError};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::watch;
use tracing::{info, warn};

use super::election::{Neighbours, Presence};
use super::signals::{Event, Signal};
use crate::wire::{HEARTBEAT, Id};

/// The longest is a catalog of full stores at 255 parties.
const MAX_PEER_MESSAGE: usize = 16 << 20;

#[derive(Serialize, Deserialize)]
enum Message {
    /// The heartbeat.
    Presence(Presence),
    Signal(Id, Signal),
}

struct PeerLink {
    /// Tells this link from earlier and later ones to the same peer.
    number: u64,
    outbox: UnboundedSender<Message>,
    presence: Presence,
}

struct State {
    links: Vec<Option<PeerLink>>,
    links_so_far: u64,
    own: Presence,
}

pub(crate) struct Peers {
    me: usize,
    group_size: usize,
    /// How long a party may be silent before it counts as missing.
    pub timeout: Duration,
    state: watch::Sender<State>,
    events: UnboundedSender<Event>,
}

impl Peers {
    pub fn new(
        me: usize,
        parties: usize,
        group_size: usize,
        timeout: Duration,
        events: UnboundedSender<Event>,
    ) -> Self {
        let state = State {
            links: (0..parties).map(|_| None).collect(),
            links_so_far: 0,
            own: Presence::default(),
        };
        Self { me, group_size, timeout, state: watch::Sender::new(state), events }
    }

    /// The parties to which there is no link.
    pub fn missing(&self) -> Vec<usize> {
        let links = &self.state.borrow().links;
        (0..links.len()).filter(|&peer| peer != self.me && links[peer].is_none()).collect()
    }

    /// Completes when the link that this party now has to one of `parties` ends, and at once if it
    /// has none.
    pub fn until_lost(&self, parties: &[usize]) -> impl Future<Output = ()> + use<> {
        let number =
            |state: &State, peer: usize| state.links[peer].as_ref().map(|link| link.number);
        let mut state = self.state.subscribe();
        let others = parties.iter().filter(|&&peer| peer != self.me);
        let watched: Vec<_> = others.map(|&peer| (peer, number(&state.borrow(), peer))).collect();
        async move {
            let is_lost = |state: &State| {
                watched.iter().any(|&(peer, then)| then.is_none() || number(state, peer) != then)
            };
            drop(state.wait_for(is_lost).await);
        }
    }

    /// Waits until `find` gives a result from what this party knows of the others.
    pub async fn until<T>(&self, find: impl Fn(&Neighbours) -> Option<T>) -> T {
        let mut state = self.state.subscribe();
        loop {
            if let Some(found) = find(&self.neighbours(&state.borrow_and_update())) {
                return found;
            }
            state.changed().await.expect("`self` holds the sender");
        }
    }

    pub fn set_in_session(&self, in_session: bool) {
        self.update(|state| state.own.in_session = in_session);
    }

    pub fn disconnect_all(&self) {
        self.update(|state| state.links.fill_with(|| None));
    }

    /// Sends a signal, perhaps to this party itself. If the link is down, an [`Event::Lost`] ends
    /// the session anyway.
    pub fn send(&self, peer: usize, session: Id, signal: Signal) {
        if peer == self.me {
            self.report(Event::Signal { peer, session, signal });
        } else if let Some(link) = &self.state.borrow().links[peer] {
            drop(link.outbox.send(Message::Signal(session, signal)));
        }
    }

    /// Sends a signal to all `members` but this party.
    pub fn broadcast(&self, members: &[usize], session: Id, signal: &Signal) {
        for &peer in members.iter().filter(|&&peer| peer != self.me) {
            self.send(peer, session, signal.clone());
        }
    }

    /// Tells the engine, unless it has stopped.
    pub fn report(&self, event: Event) {
        drop(self.events.send(event));
    }

    fn neighbours<'a>(&self, state: &'a State) -> Neighbours<'a> {
        let mut presences: Vec<_> =
            state.links.iter().map(|link| Some(&link.as_ref()?.presence)).collect();
        presences[self.me] = Some(&state.own);
        Neighbours { me: self.me, group_size: self.group_size, presences }
    }

    /// Makes a change, and tells the peers if this party's presence changes with it.
    fn update(&self, change: impl FnOnce(&mut State)) {
        self.state.send_modify(|state| {
            let before = state.own.clone();
            change(state);
            state.own.reaches = state.links.iter().map(Option::is_some).collect();
            if state.links.iter().flatten().count() + 1 < self.group_size {
                state.own.reaches.clear();
            }
            let neighbours = self.neighbours(state);
            let can_lead = neighbours.find_members().is_some();
            (state.own.prefers, state.own.can_lead) = (neighbours.preference(can_lead), can_lead);
            if state.own != before {
                for link in state.links.iter().flatten() {
                    drop(link.outbox.send(Message::Presence(state.own.clone())));
                }
            }
        });
    }

    /// Runs `link` until it fails, or until the same peer connects anew.
    pub async fn attach(&self, peer: usize, mut link: Link) {
        link.set_deadline(self.timeout);
        let exchange = async {
            link.send(&self.timeout).await?;
            link.receive::<Duration>(MAX_PEER_MESSAGE).await
        };
        let interval = match exchange.await {
            Ok(their_timeout) => HEARTBEAT.min(their_timeout / 5),
            Err(error) => return warn!("{error}"),
        };
        let ((outbox, mut queued), mut number) = (unbounded_channel(), 0);
        self.update(|state| {
            state.links_so_far += 1;
            number = state.links_so_far;
            drop(outbox.send(Message::Presence(state.own.clone())));
            if state.links[peer]
                .replace(PeerLink { number, outbox, presence: Presence::default() })
                .is_some()
            {
                self.report(Event::Lost { peer });
            }
        });
        info!("connected to party {}", peer + 1);
        let is_this_link = |link: &PeerLink| link.number == number;
        let (sender, receiver) = link.halves();
        let talk = async {
            loop {
                let message = match tokio::time::timeout(interval, queued.recv()).await {
                    Ok(Some(message)) => message,
                    Ok(None) => return Ok(()),
                    Err(_) => Message::Presence(self.state.borrow().own.clone()),
                };
                sender.send(&message).await?;
            }
        };
        let listen = async {
            let mut last = Presence::default();
            loop {
                match receiver.receive(MAX_PEER_MESSAGE).await? {
                    Message::Signal(session, signal) => {
                        self.report(Event::Signal { peer, session, signal })
                    }
                    Message::Presence(presence) if presence == last => {}
                    Message::Presence(presence) => {
                        last = presence.clone();
                        self.update(|state| {
                            if let Some(link) =
                                state.links[peer].as_mut().filter(|link| is_this_link(link))
                            {
                                link.presence = presence;
                            }
                        });
                    }
                }
            }
        };
        let ended: Result<(), NetError> = tokio::select! { end = talk => end, end = listen => end };
        let Err(error) = ended else { return };
        self.update(|state| {
            if state.links[peer].take_if(|link| is_this_link(link)).is_some() {
                warn!("{error}");
                self.report(Event::Lost { peer });
            }
        });
    }
}
