//! What owners and clients say to a party, and what it answers.
//!
//! A job goes to every party alike:
//!
//! 1. [`Request::Job`], answered by [`Reply::Accepted`].
//! 2. Once all parties have accepted, [`CallerState::Proceed`] and then the plan and weight shares, or the
//!    input shares, answered by [`Reply::Ready`].
//! 3. Once all parties are ready, [`CallerState::Proceed`] to the coordinator, which queues the job.
//! 4. [`Reply::Done`], and the output shares.
//!
//! A [`Reply::Refused`] may stand for any answer, and ends the connection. While a party makes the
//! caller wait, it sends [`Reply::Working`] at every [`HEARTBEAT`] and expects [`CallerState::Waiting`] back.
//! While the caller makes a party wait, it sends [`CallerState::Waiting`] at every heartbeat.

use std::fmt;
use std::time::Duration;

use packshare_core::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use super::PartyStatus;
use super::name::Name;
use super::text::to_hex;

/// The party that orders the jobs, and whose store says which version of a model is current.
pub(super) const COORDINATOR: usize = 0;
/// How often a waiting side shows that it is alive.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);
/// The longest message that holds no plan.
pub(super) const MAX_MESSAGE: usize = 1 << 20;
/// The longest encoded plan.
pub(super) const MAX_PLAN: usize = 64 << 20;

/// A random label for a job, a session or one publication of a model. It says nothing about them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Id(pub [u8; 16]);

impl Id {
    pub fn random() -> Result<Self> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|cause| Error::new(ErrorKind::Settings, cause))?;
        Ok(Self(bytes))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&to_hex(&self.0[..6]))
    }
}

/// One publication of a model.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Publication {
    pub name: Name,
    pub version: Id,
    /// The SHA-256 of the encoded plan, which is public.
    pub plan: [u8; 32],
}

/// A version with its plan's digest. An owner chooses the version, so that alone proves nothing.
pub(super) type ModelKey = (Id, [u8; 32]);

impl Publication {
    pub fn key(&self) -> ModelKey {
        (self.version, self.plan)
    }

    pub fn new(name: Name, version: Id, plan: &[u8]) -> Self {
        let digest = ring::digest::digest(&ring::digest::SHA256, plan);
        Self { name, version, plan: digest.as_ref().try_into().expect("SHA-256 has 32 bytes") }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Request {
    Status,
    /// Asks for a model's plan, unless its version is the `known` one.
    Describe {
        name: Name,
        known: Option<Id>,
    },
    Job {
        job_id: Id,
        job: Job,
    },
}

/// Work that all parties do together.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Job {
    Query { publication: Publication, samples: usize },
    Publish { publication: Publication, words: usize },
    Remove { name: Name },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum CallerState {
    Waiting,
    Proceed,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Reply {
    Working,
    Accepted,
    Ready,
    Done,
    Refused(Refusal),
    Status(PartyStatus),
    Described(Description),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Description {
    pub version: Id,
    /// Empty if the caller knows this version.
    pub plan: Vec<u8>,
    /// The most samples that one job may have.
    pub batch: usize,
    /// How many single samples are preprocessed.
    pub pooled: usize,
}

/// Why a party did not do what was asked. Each text is a whole message that names its party.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Refusal {
    /// The parties were cut short but are together again, so another try may well succeed.
    Interrupted,
    /// The party holds another version of the model.
    Replaced,
    /// The parties cannot work together. This one cannot reach those listed.
    Unavailable(Vec<usize>),
    Busy(String),
    Forbidden(String),
    Model(String),
    Memory(String),
    Store(String),
}
