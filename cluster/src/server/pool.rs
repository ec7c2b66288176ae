//! Preprocessing made ahead, for single samples.
//!
//! An entry is for one publication and one group. Every member of a session lists the same entries
//! in the same order, and the group's parties also hold their shares of them. An entry leaves the
//! pool when a job is ordered, before its first use, and is gone whether or not the job succeeds.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use packshare_protocol::Preprocessed;
use tokio::sync::oneshot;

use super::catalog::{Catalog, JobSizes};
use super::model::CompiledProgram;
use super::session::Limits;
use crate::lock;
use crate::name::Name;
use crate::wire::Publication;

/// This party's shares of an entry.
pub(super) struct Made {
    pub program: Arc<CompiledProgram>,
    pub preprocessed: Preprocessed,
    pub _counted: Counted,
}

struct Entry {
    publication: Publication,
    group: Vec<usize>,
    bytes: u64,
    /// It may still be in the making.
    made: oneshot::Receiver<Made>,
}

pub(super) struct Pool {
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
    ) -> Option<(Publication, Vec<usize>, JobSizes, oneshot::Sender<Made>)> {
        let (publication, group, sizes) = self.target(name, catalog)?;
        let (sender, made) = oneshot::channel();
        self.entries.push(Entry {
            publication: publication.clone(),
            group: group.to_vec(),
            bytes: sizes.pool_entry,
            made,
        });
        Some((publication.clone(), group.to_vec(), sizes, sender))
    }

    /// Takes out the oldest entry that suits. Even one in the making beats starting afresh.
    pub fn take(
        &mut self,
        publication: &Publication,
        group: &[usize],
    ) -> Option<oneshot::Receiver<Made>> {
        let suits = |entry: &Entry| entry.publication == *publication && entry.group == group;
        Some(self.entries.remove(self.entries.iter().position(suits)?).made)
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

/// How many finished entries this party holds for each publication.
#[derive(Clone, Default)]
pub(super) struct PoolSizes(Arc<Mutex<HashMap<Publication, usize>>>);

/// Counts as one entry until it is dropped.
pub(super) struct Counted(PoolSizes, Publication);

impl PoolSizes {
    pub fn of(&self, publication: &Publication) -> usize {
        lock(&self.0).get(publication).copied().unwrap_or(0)
    }

    pub fn count_one(&self, publication: &Publication) -> Counted {
        *lock(&self.0).entry(publication.clone()).or_default() += 1;
        Counted(self.clone(), publication.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        lock(&self.0.0).retain(|publication, count| {
            *count -= usize::from(*publication == self.1);
            *count > 0
        });
    }
}
