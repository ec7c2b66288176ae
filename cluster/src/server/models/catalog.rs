//! Which version of each model is current in a session, and which members can serve it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::sizes::JobSizes;
use crate::name::Name;
use crate::server::store::decisions::{Decision, Decisions};
use crate::wire::Publication;

pub(crate) type Catalog = BTreeMap<Name, CatalogEntry>;

/// What one member's store has under each name.
pub(crate) type Holdings = BTreeMap<Name, Holding>;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Holding {
    /// Known unless the file cannot be read.
    pub publication: Option<Publication>,
    /// Known if the model is loaded.
    pub sizes: Option<JobSizes>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CatalogEntry {
    /// Known unless no member can read its file.
    pub publication: Option<Publication>,
    /// The members that can serve that publication.
    pub holders: Vec<usize>,
    /// Those that every holder can keep to.
    pub sizes: Option<JobSizes>,
}

impl CatalogEntry {
    /// The group for which the pool is kept, if enough members hold the model.
    pub fn first_group(&self, group_size: usize) -> Option<&[usize]> {
        self.holders.get(..group_size)
    }
}

/// The current publication of a name is the one last decided. Once all parties have carried that
/// decision out and forgotten it, it is the one that most members hold.
pub(crate) fn combine(all: &[(usize, Holdings)], decisions: &Decisions) -> Catalog {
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
        let sizes = sizes.into_iter().reduce(JobSizes::within_both);
        Some((name.clone(), CatalogEntry { publication: publication.cloned(), holders, sizes }))
    };
    copies.into_iter().filter_map(entry).collect()
}
