//! What the parts of a session tell each other, between parties and within one.

use packshare_net::Link;
use serde::{Deserialize, Serialize};

use super::jobs::Proposal;
use crate::wire::Id;

/// What parties tell each other about a session.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Signal {
    /// The sender calls a session of these members, and leads it.
    Start(Vec<usize>),
    /// A part of an agreement, or an order.
    Step(Vec<u8>),
    Notice(Notice),
    Stop,
}

/// What a member tells the leader. Of a job's or a lane's parties, the first does so.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Notice {
    /// The caller has given every party of this job its shares.
    Submit(Box<Proposal>),
    Withdraw(Id),
    /// This lane is free again.
    Finished(usize),
    /// An operator has changed a file in the member's store.
    StoreChanged,
}

/// What the thread that runs the sessions must hear of.
pub(crate) enum Event {
    Signal {
        peer: usize,
        session: Id,
        signal: Signal,
    },
    /// An incoming connection for one of a session's lanes.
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
    /// One of the session's lanes failed at this party.
    Failed {
        session: Id,
        cause: String,
    },
}
