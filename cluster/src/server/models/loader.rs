//! Turning stored or uploaded shares into a model, within the server's memory for weights.

use std::sync::Arc;

use packshare_core::{Error, ErrorKind, Result, units};
use packshare_kernels::Backend;
use packshare_protocol::Scheme;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::model::LoadedModel;
use crate::name::Name;
use crate::server::store::record::Record;

/// The memory for weights is counted in units of this many bytes.
const UNIT: u64 = 1024;

/// A part of the memory for weights, which is free again when this is dropped.
pub(crate) type WeightMemory = OwnedSemaphorePermit;

pub(crate) struct Loader {
    /// Any one group, for which each model is compiled once to check it.
    scheme: Scheme,
    backend: Arc<dyn Backend>,
    /// The server's `--memory`, of which half is for weights and a quarter for running queries.
    memory: u64,
    free: Arc<Semaphore>,
}

impl Loader {
    pub fn new(scheme: Scheme, backend: Arc<dyn Backend>, memory: u64) -> Self {
        let units = (memory / 2 / UNIT).min(Semaphore::MAX_PERMITS as u64);
        Self { scheme, backend, memory, free: Arc::new(Semaphore::new(units as usize)) }
    }

    /// Sets memory aside for a model of `words` shares.
    pub fn reserve(&self, words: usize) -> Result<WeightMemory> {
        let bytes = (words as u64).saturating_mul(8);
        let units = u32::try_from(bytes.div_ceil(UNIT)).unwrap_or(u32::MAX);
        Arc::clone(&self.free).try_acquire_many_owned(units).map_err(|_| {
            let free = units::bytes(self.free.available_permits() as u64 * UNIT);
            let problem = format!("the model needs {}, and {free} is free", units::bytes(bytes));
            Error::new(ErrorKind::Memory, problem + "; remove a model, or raise `serve --memory`")
        })
    }

    pub fn load(
        &self,
        name: &Name,
        record: Record,
        memory: WeightMemory,
    ) -> Result<Arc<LoadedModel>> {
        LoadedModel::load(
            name,
            record,
            memory,
            self.scheme,
            &*self.backend,
            self.backend.working_memory(self.memory / 4),
        )
        .map(Arc::new)
    }
}
