//! Preprocessing made ahead, for single samples.
//!
//! An entry is for one publication and one group. Every member of a session lists the same entries
//! in the same order, and the group's parties also hold their shares of them. An entry leaves the
//! pool when a job is ordered, before its first use, and is gone whether or not the job succeeds.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use packshare_protocol::Preprocessed;
use tokio::sync::oneshot;

use super::limits::Limits;
use crate::name::Name;
use crate::server::models::catalog::Catalog;
use crate::server::models::programs::CompiledProgram;
use crate::server::models::sizes::JobSizes;
use crate::server::state::pool_sizes::CountedEntry;
use crate::wire::Publication;

/// The most models with entries. Each keeps its program in memory, which is far more than a small
/// model takes otherwise.
const MAX_POOLED_MODELS: usize = 100;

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
    limits: Limits,
    /// Every model of the catalog, the one last queried or published first.
    by_last_use: Vec<Name>,
    /// The oldest first.
    entries: Vec<Entry>,
}

impl Pool {
    pub fn new(group_size: usize, limits: Limits) -> Self {
        Self { group_size, limits, by_last_use: Vec::new(), entries: Vec::new() }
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

    /// The models that may have entries: those last used, as far as their programs fit.
    fn chosen<'a>(&'a self, catalog: &'a Catalog) -> impl Iterator<Item = (&'a Name, JobSizes)> {
        let mut room = self.limits.pool_program_bytes;
        let choose = move |name| {
            let (.., sizes) = self.target(name, catalog)?;
            let left = room.checked_sub(sizes.program);
            room = left.filter(|_| sizes.single <= self.limits.pool_bytes)?;
            Some((name, sizes))
        };
        self.by_last_use.iter().filter_map(choose).take(MAX_POOLED_MODELS)
    }

    /// The model with the fewest entries, among those for which there is room.
    pub fn next_to_refill(&self, catalog: &Catalog) -> Option<Name> {
        let held: u64 = self.entries.iter().map(|entry| entry.bytes).sum();
        let mut counts = HashMap::<&Name, usize>::new();
        self.entries
            .iter()
            .for_each(|entry| *counts.entry(&entry.publication.name).or_default() += 1);
        let count = |name: &Name| counts.get(name).copied().unwrap_or(0);
        let has_room = |(name, sizes): &(&Name, JobSizes)| {
            count(name) < self.limits.pool && held + sizes.single <= self.limits.pool_bytes
        };
        let emptiest = self.chosen(catalog).filter(has_room).min_by_key(|(name, _)| count(name));
        emptiest.map(|(name, _)| name.clone())
    }

    /// Puts a model that is queried or published first in line for entries.
    pub fn note_use(&mut self, name: &Name, catalog: &Catalog) {
        if let Some(position @ 1..) = self.by_last_use.iter().position(|other| other == name) {
            self.by_last_use[..=position].rotate_right(1);
            self.drop_unwanted(catalog);
        }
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
            bytes: sizes.single,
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

    /// Follows a new catalog.
    pub fn keep_current(&mut self, catalog: &Catalog) {
        self.by_last_use.retain(|name| catalog.contains_key(name));
        let known: HashSet<Name> = self.by_last_use.iter().cloned().collect();
        self.by_last_use.extend(catalog.keys().filter(|name| !known.contains(name)).cloned());
        self.drop_unwanted(catalog);
    }

    /// Drops the entries of models that are not chosen, of old publications, and of groups that
    /// clients no longer choose first.
    fn drop_unwanted(&mut self, catalog: &Catalog) {
        let mut entries = std::mem::take(&mut self.entries);
        let chosen: HashSet<&Name> = self.chosen(catalog).map(|(name, _)| name).collect();
        entries.retain(|entry| {
            let name = &entry.publication.name;
            chosen.contains(name)
                && self.target(name, catalog).is_some_and(|(publication, group, _)| {
                    *publication == entry.publication && group == entry.group
                })
        });
        self.entries = entries;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::models::catalog::CatalogEntry;
    use crate::wire::Id;

    /// Fills a pool for 150 models whose programs take `program` of 1000 bytes, uses the last of
    /// them, and fills it again. Gives the numbers of the models that then have an entry.
    fn pooled_after_using_the_last(program: u64) -> Vec<usize> {
        let sizes = JobSizes {
            budget: 1,
            single: 1,
            further: 1,
            program,
            single_program_budget: 1,
            largest_program_budget: 1,
            input_words: 1,
        };
        let name = |number: usize| Name::new(&format!("{number:03}")).unwrap();
        let entry = |name: Name| {
            let publication = Some(Publication::new(name.clone(), Id([0; 16]), &[], None));
            (name, CatalogEntry { publication, holders: vec![0, 1, 2], sizes: Some(sizes) })
        };
        let catalog: Catalog = (0..150).map(name).map(entry).collect();
        let limits = Limits { pool: 1, pool_bytes: 1000, pool_program_bytes: 1000, queue: 1 };
        let mut pool = Pool::new(3, limits);
        pool.keep_current(&catalog);
        for used in [0, 149] {
            pool.note_use(&name(used), &catalog);
            while let Some(name) = pool.next_to_refill(&catalog) {
                pool.add(&name, &catalog);
            }
        }
        pool.entries.iter().map(|entry| entry.publication.name.as_str().parse().unwrap()).collect()
    }

    #[test]
    fn a_model_that_is_used_displaces_the_one_longest_unused() {
        assert_eq!(pooled_after_using_the_last(1), Vec::from_iter((0..99).chain([149])));
        assert_eq!(pooled_after_using_the_last(300), [0, 1, 149]);
    }
}
