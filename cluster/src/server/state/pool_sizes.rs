//! How full the pool is, for routes and the status.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::lock;
use crate::wire::Publication;

/// How many finished entries this party holds for each publication.
#[derive(Clone, Default)]
pub(crate) struct PoolSizes(Arc<Mutex<HashMap<Publication, usize>>>);

/// Counts as one entry until it is dropped.
pub(crate) struct CountedEntry(PoolSizes, Publication);

impl PoolSizes {
    pub fn of(&self, publication: &Publication) -> usize {
        lock(&self.0).get(publication).copied().unwrap_or(0)
    }

    pub fn count_one(&self, publication: &Publication) -> CountedEntry {
        *lock(&self.0).entry(publication.clone()).or_default() += 1;
        CountedEntry(self.clone(), publication.clone())
    }
}

impl Drop for CountedEntry {
    fn drop(&mut self) {
        lock(&self.0.0).retain(|publication, count| {
            *count -= usize::from(*publication == self.1);
            *count > 0
        });
    }
}
