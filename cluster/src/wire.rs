//! What owners and clients say to a party, and what it answers.
//!
//! A caller first asks every party for a [`Route`], and picks the parties of its job from those who
//! answer. The job then goes to each of them alike:
//!
//! 1. [`Request::Job`], answered by [`Reply::Accepted`].
//! 2. Only in a publication: once all have accepted, [`CallerState::Proceed`] and the plan, answered
//!    by [`Reply::Accepted`] if the party can run it.
//! 3. Once all have accepted, [`CallerState::Proceed`] and the weight shares or the input shares,
//!    answered by [`Reply::Ready`].
//! 4. Once all are ready, [`CallerState::Proceed`] to the first of them, which has the job queued.
//! 5. [`Reply::Done`], and the output shares.
//!
//! A [`Reply::Refused`] may stand for any answer, and within a job it ends the connection. While a
//! party makes the caller wait, it sends [`Reply::Working`] at every [`HEARTBEAT`] and expects
//! [`CallerState::Waiting`] back. While the caller makes a party wait, it sends the same at every
//! heartbeat.
//!
//! Parties are given by their index in the cluster file, from 0, and lists of them are ascending.

use std::fmt;
use std::time::Duration;

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_net::PublicKey;
use packshare_plan::{ClientPlan, Plan};
use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};

use crate::PartyStatus;
use crate::access::{Allowance, Policy};
use crate::name::Name;
use crate::text::to_hex;

/// How often a waiting side shows that it is alive.
pub(crate) const HEARTBEAT: Duration = Duration::from_secs(1);
/// The longest message that holds no plan.
pub(crate) const MAX_MESSAGE: usize = 1 << 20;
/// The longest encoded plan.
pub(crate) const MAX_PLAN: usize = 256 << 20;

/// A random label for a job, a session or one publication of a model. It says nothing about them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Id(pub [u8; 16]);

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

/// One sharing of one model. Shares, jobs and pool entries belong together only if all of this is
/// equal. An owner chooses the name and the version, but cannot choose another's key, so it can
/// never make its own plan or shares pass for another owner's.
///
/// `decisions` files hold it, so its encoding never changes. Callers and parties exchange it within
/// a [`Listing`].
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Publication {
    pub name: Name,
    pub version: Id,
    /// The SHA-256 of the encoded plan, which is public.
    pub plan: Digest,
    /// Who published it. A file of store format 1 does not say.
    pub owner: Option<PublicKey>,
}

impl Publication {
    pub fn new(name: Name, version: Id, plan: &[u8], owner: Option<PublicKey>) -> Self {
        Self { name, version, plan: sha256(&[plan]), owner }
    }
}

/// A publication, with the digest of the part of its plan that clients fetch.
///
/// The owner and each party derive that part from the whole plan, each by itself. A party takes a
/// job only for the listing that it derived, and a client needs a whole group to offer the same one.
/// So one honest party in the group ensures that the client encodes and decodes as the plan says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub publication: Publication,
    /// The SHA-256 of the whole plan's digest, followed by the encoded client's part.
    pub client_plan_digest: Digest,
}

impl Listing {
    pub fn new(publication: Publication, client_plan: &[u8]) -> Self {
        Self { client_plan_digest: sha256(&[&publication.plan, client_plan]), publication }
    }

    /// Whether `client_plan` is the encoding that it commits to.
    pub fn commits_to(&self, client_plan: &[u8]) -> bool {
        *self == Self::new(self.publication.clone(), client_plan)
    }
}

/// A plan from anywhere, once it is found valid, and the client's part of it.
pub(crate) fn decode_plan(encoded: &[u8]) -> Result<(Plan, ClientPlan)> {
    let plan = Plan::decode(encoded).map_err(|cause| Error::from_cause(ErrorKind::Model, cause))?;
    let part = ClientPlan::of(&plan).map_err(|cause| Error::from_cause(ErrorKind::Model, cause))?;
    Ok((plan, part))
}

pub(crate) type Digest = [u8; 32];

fn sha256(parts: &[&[u8]]) -> Digest {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    context.finish().as_ref().try_into().expect("SHA-256 has 32 bytes")
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Request {
    Status,
    /// Asks which parties can answer a query for this model.
    RouteQuery(Name),
    /// Asks which parties can publish or remove this model.
    RouteChange(Name),
    /// Asks for the encoded [`ClientPlan`].
    ClientPlan(Listing),
    Job {
        id: Id,
        parties: Vec<usize>,
        job: Job,
    },
}

/// Work that several parties do together.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Job {
    Query { listing: Listing, samples: usize },
    Publish { listing: Listing, policy: Policy, plan_bytes: usize, words: usize },
    Remove { name: Name },
}

/// What a caller says within a job.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum CallerState {
    Waiting,
    Proceed,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    /// `place` counts from 1, and is given while the job is in the queue.
    Working {
        place: Option<usize>,
    },
    Accepted,
    Ready,
    Done,
    Refused(Refusal),
    Status(PartyStatus),
    Route(Route),
    ClientPlan(Vec<u8>),
}

/// Where a job can go just now.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Route {
    /// The parties that are working together and, for a query, hold the model.
    pub parties: Vec<usize>,
    /// The jobs that wait or run at the answering party.
    pub load: usize,
    /// For a query.
    pub offer: Option<Offer>,
    /// For a change: who may query the model that it would replace.
    pub policy: Option<Policy>,
}

/// A model, and how its samples are best sent.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Offer {
    pub listing: Listing,
    /// The most samples that one job may have.
    pub batch: usize,
    /// How many single samples are preprocessed.
    pub pooled: usize,
    /// What the owner's rate limit leaves to this client.
    pub allowance: Option<Allowance>,
}

/// Why a party did not do what was asked. Each text is a whole message that names its party.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Refusal {
    /// The job was cut short, and another try may well succeed.
    Interrupted,
    /// Another party voted against the job, and tells the caller why.
    Outvoted,
    /// The model has been published again since the caller asked for its route.
    Replaced,
    /// The party is in no session. It cannot reach those listed.
    Unavailable(Vec<usize>),
    Busy(String),
    /// The key may not do this, or the parties' releases do not fit together.
    Forbidden(String),
    Invalid(String),
    UnknownModel(String),
    Model(String),
    Memory(String),
    Store(String),
}
