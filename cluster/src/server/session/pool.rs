//! Preprocessing made ahead, for single samples.
//!
//! An entry is for one publication and one group. Every member of a session lists the same entries
//! in the same order, and the group's parties also hold their shares of them. An entry leaves the
//! pool when a job is ordered, before its first use, and is gone whether or not the job succeeds.

use std::collections::HashMap;
use std::sync::Arc;

use packshare_protocol::Preprocessed;
use tokio::sync::oneshot;

use super::limits::Limits;
use crate::name::Name;
use crate::server::models::catalog::Catalog;
use crate::server::models::model::CompiledProgram;
use crate::server::models::sizes::JobSizes;
use crate::server::state::pool_sizes::CountedEntry;
use crate::wire::Publication;

/// This party's shares of an entry.
pub(crate) struct PooledShares {
    pub program: Arc<CompiledProgram>,
    pub preprocessed: Preprocessed,
    pub _counted: CountedEntry,
}

struct Entry {
    publication: Publication,
    group: Vec<usize>,
    bytes: u64,
    /// Pending while the entry is still being preprocessed, and closed at a party outside the group.
    shares: oneshot::Receiver<PooledShares>,
}

pub(crate) struct Pool {
    group_size: usize,
    /// The oldest first.
    entries: Vec<Entry>,
}

impl Pool {
    pub fn new(group_size: usize) -> Self {
        Self { group_size, entries: Vec::new() }
    }

    /// What an entry for the model `name` would be for now.
    fn target<'a>(
        &self,
        name: &Name,
        catalog: &'a Catalog,
    ) -> Option<(&'a Publication, &'a [usize], JobSizes)> {
        let entry = catalog.get(name)?;
        Some((entry.publication.as_ref()?, entry.first_group(self.group_size)?, entry.sizes?))
    }

    /// The model with the fewest entries, among those for which there is room.
    pub fn next_to_refill(&self, catalog: &Catalog, limits: Limits) -> Option<Name> {
        let held: u64 = self.entries.iter().map(|entry| entry.bytes).sum();
        let mut counts = HashMap::<&Name, usize>::new();
        self.entries
            .iter()
            .for_each(|entry| *counts.entry(&entry.publication.name).or_default() += 1);
        let count = |name: &Name| counts.get(name).copied().unwrap_or(0);
        let fits = |name| {
            self.target(name, catalog)
                .is_some_and(|(.., sizes)| held + sizes.pool_entry <= limits.pool_bytes)
        };
        catalog
            .keys()
            .filter(|name| count(name) < limits.pool && fits(name))
            .min_by_key(|name| count(name))
            .cloned()
    }

    /// Lists a new entry, and returns what is needed to make it.
    pub fn add(
        &mut self,
        name: &Name,
        catalog: &Catalog,
    ) -> Option<(Publication, Vec<usize>, JobSizes, oneshot::Sender<PooledShares>)> {
        let (publication, group, sizes) = self.target(name, catalog)?;
        let (sender, shares) = oneshot::channel();
        self.entries.push(Entry {
            publication: publication.clone(),
            group: group.to_vec(),
            bytes: sizes.pool_entry,
            shares,
        });
        Some((publication.clone(), group.to_vec(), sizes, sender))
    }

    /// Takes out the oldest entry that suits. Even an unfinished one is quicker than a new one.
    pub fn take(
        &mut self,
        publication: &Publication,
        group: &[usize],
    ) -> Option<oneshot::Receiver<PooledShares>> {
        let suits = |entry: &Entry| entry.publication == *publication && entry.group == group;
        Some(self.entries.remove(self.entries.iter().position(suits)?).shares)
    }

    /// Drops the entries of old publications, and of groups that clients no longer choose first.
    pub fn keep_current(&mut self, catalog: &Catalog) {
        let mut entries = std::mem::take(&mut self.entries);
        entries.retain(|entry| {
            let target = self.target(&entry.publication.name, catalog);
            target.is_some_and(|(publication, group, _)| {
                *publication == entry.publication && group == entry.group
            })
        });
        self.entries = entries;
    }
}
