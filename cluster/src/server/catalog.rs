//! Which version of each model is current in a session, and which members can serve it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::decisions::{Decision, Decisions};
use crate::name::Name;
use crate::wire::Publication;

/// The most input shares in a job of several samples, which a party holds while the job waits.
const MAX_BATCH_WORDS: usize = 1 << 20;

pub(super) type Catalog = BTreeMap<Name, Entry>;

/// What one member's store has under each name.
pub(super) type Holdings = BTreeMap<Name, Holding>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Holding {
    /// Known unless the file cannot be read.
    pub publication: Option<Publication>,
    /// Known if the model is loaded.
    pub sizes: Option<JobSizes>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    /// Known unless no member can read its file.
    pub publication: Option<Publication>,
    /// The members that can serve that publication.
    pub holders: Vec<usize>,
    /// Those of the holder with the least memory.
    pub sizes: Option<JobSizes>,
}

/// What the queries of one model take at one party, in bytes.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct JobSizes {
    /// For all running queries together.
    pub budget: u64,
    /// The peak of a job with one sample.
    pub single: u64,
    /// An estimate of what each further sample adds.
    pub further: u64,
    pub pool_entry: u64,
    /// The input shares of one sample, in words.
    pub input_words: usize,
}

impl JobSizes {
    /// The most that a job of `samples` may take. A batch gets three eighths of the budget, so that
    /// two of them still leave a quarter for small jobs.
    pub fn limit(self, samples: usize) -> u64 {
        if samples == 1 { self.budget } else { self.budget / 8 * 3 }
    }

    /// The most samples in a job.
    pub fn batch(self) -> usize {
        let further = self.limit(2).saturating_sub(self.single) / self.further.max(1);
        let most = (MAX_BATCH_WORDS / self.input_words.max(1)).max(1);
        further.saturating_add(1).min(most as u64) as usize
    }

    /// What the leader sets aside for a job of `samples`.
    pub fn bytes(self, samples: usize) -> u64 {
        let further = self.further.saturating_mul(samples.saturating_sub(1) as u64);
        self.single.saturating_add(further).min(self.limit(samples))
    }
}

impl Entry {
    /// The group for which the pool is kept, if enough members hold the model.
    pub fn first_group(&self, group_size: usize) -> Option<&[usize]> {
        self.holders.get(..group_size)
    }
}

/// The current publication of a name is the one last decided. Once all parties have carried that
/// decision out and forgotten it, it is the one that most members hold.
pub(super) fn combine(all: &[(usize, Holdings)], decisions: &Decisions) -> Catalog {
    let mut copies = BTreeMap::<&Name, Vec<(usize, &Holding)>>::new();
    for (member, holdings) in all {
        for (name, holding) in holdings {
            copies.entry(name).or_default().push((*member, holding));
        }
    }
    let entry = |(name, copies): (&Name, Vec<(usize, &Holding)>)| {
        let stored = || copies.iter().filter_map(|(_, holding)| holding.publication.as_ref());
        let publication = match decisions.get(name) {
            Some(Decision::Removed { .. }) => return None,
            Some(Decision::Published(publication)) => Some(publication),
            None => stored().rev().max_by_key(|one| stored().filter(|other| other == one).count()),
        };
        let current =
            copies.iter().filter(|(_, holding)| holding.publication.as_ref() == publication);
        let (holders, sizes): (Vec<_>, Vec<_>) =
            current.filter_map(|(member, holding)| Some((*member, holding.sizes?))).unzip();
        let sizes = sizes.into_iter().min_by_key(|sizes| sizes.budget);
        Some((name.clone(), Entry { publication: publication.cloned(), holders, sizes }))
    };
    copies.into_iter().filter_map(entry).collect()
}
