//! The models that a party holds, in memory and in its store.
//!
//! Publishing is a two-phase commit. Every party [`prepare`](Registry::prepare)s the new version beside
//! the old. The coordinator's [`commit`](Registry::commit), one rename, then decides for all of them:
//! before it runs another job, in this session or any later one, each party
//! [`reconcile`](Registry::reconcile)s on the coordinator's versions.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use packshare_core::{Error, ErrorKind, Result};
use packshare_net::Peer;
use packshare_protocol::Scheme;
use tempfile::TempPath;
use tracing::{error, info};

use super::loader::{Loader, WeightMemory};
use super::lock;
use super::model::LoadedModel;
use super::record::{FORMAT, Holder, Record};
use super::store::{Stage, Store};
use crate::name::Name;
use crate::wire::{Id, Publication, Refusal};

const MAX_MODELS: usize = 1000;

/// The current version of each model, unless its file cannot be read.
pub(super) type Catalog = BTreeMap<Name, Option<Id>>;

/// One file of the store.
#[derive(Clone)]
pub(super) struct StoredModel {
    /// Known unless the file cannot be read.
    pub version: Option<Id>,
    pub model: Result<Arc<LoadedModel>>,
}

/// Only the engine changes it, and never holds a lock while it waits for the disk.
pub(super) struct Registry {
    store: Store,
    party: Peer,
    pub loader: Loader,
    current: Mutex<BTreeMap<Name, StoredModel>>,
    next: Mutex<BTreeMap<Name, StoredModel>>,
}

impl Registry {
    pub fn open(folder: &Path, scheme: Scheme, me: usize, loader: Loader) -> Result<Self> {
        let [party, parties, threshold] =
            [me + 1, scheme.parties(), scheme.threshold()].map(|number| number as u64);
        let registry = Self {
            store: Store::open(folder, Holder { party, parties, threshold })?,
            party: Peer::Party(me),
            loader,
            current: Mutex::default(),
            next: Mutex::default(),
        };
        for (stage, models) in [(Stage::Current, &registry.current), (Stage::Next, &registry.next)]
        {
            for name in registry.store.names(stage)? {
                let held = registry.read(&name, stage);
                match &held.model {
                    Ok(model) => info!("loaded {name}, version {}", model.publication.version),
                    Err(problem) => error!("{problem}"),
                }
                lock(models).insert(name, held);
            }
        }
        Ok(registry)
    }

    fn read(&self, name: &Name, stage: Stage) -> StoredModel {
        let path = self.store.path(name, stage);
        let problem =
            |kind, why| Error::new(kind, format!("cannot load {}: {why}", path.display()));
        let record = self.store.read(name, stage).map_err(|cause| {
            problem(ErrorKind::File, format!("{cause}; restore it, or publish {name} again"))
        });
        let version = record.as_ref().ok().map(|record| Id(record.version));
        let model = record.and_then(|record| {
            let loaded = self
                .loader
                .reserve(record.words.len())
                .and_then(|room| self.loader.load(name, record, room));
            loaded.map_err(|cause| problem(cause.kind(), cause.to_string()))
        });
        StoredModel { version, model }
    }

    /// `error` as this party's answer to a caller.
    pub fn refusal(&self, error: &Error) -> Refusal {
        let message = format!("{}: {error}", self.party);
        match error.kind() {
            ErrorKind::File => Refusal::Store(message),
            ErrorKind::Memory => Refusal::Memory(message),
            _ => Refusal::Model(message),
        }
    }

    /// Writes an uploaded model to a temporary file, and loads it. This blocks.
    pub fn stage(
        &self,
        publication: &Publication,
        plan: Vec<u8>,
        matrices: Vec<Vec<u64>>,
        room: WeightMemory,
    ) -> Result<(Arc<LoadedModel>, TempPath)> {
        let (name, version) = (publication.name.as_str().into(), publication.version.0);
        let record = Record {
            format: FORMAT,
            holder: self.store.holder,
            name,
            version,
            plan,
            words: join(matrices),
        };
        let file = self.store.write(&publication.name, &record)?;
        let model = self.loader.load(&publication.name, record, room)?;
        if model.publication != *publication {
            return Err(Error::new(ErrorKind::Model, "the plan is not the one announced"));
        }
        Ok((model, file))
    }

    pub fn stored(&self) -> BTreeMap<Name, StoredModel> {
        lock(&self.current).clone()
    }

    pub fn catalog(&self) -> Catalog {
        self.stored().into_iter().map(|(name, held)| (name, held.version)).collect()
    }

    /// The current models that can be served.
    pub fn models(&self) -> Vec<Arc<LoadedModel>> {
        self.stored().into_values().filter_map(|held| held.model.ok()).collect()
    }

    pub fn has(&self, name: &Name) -> bool {
        lock(&self.current).contains_key(name)
    }

    pub fn unknown(&self, name: &Name) -> Refusal {
        let problem = format!("{} has no model named {name}", self.party);
        Refusal::Model(problem + "; `packshare status` lists the models, and `publish` adds one")
    }

    pub fn current(&self, name: &Name) -> Result<Arc<LoadedModel>, Refusal> {
        let held = lock(&self.current).get(name).cloned().ok_or_else(|| self.unknown(name))?;
        held.model.map_err(|problem| self.refusal(&problem))
    }

    /// That very publication, which the coordinator may have committed only a moment ago.
    pub fn find(&self, publication: &Publication) -> Result<Arc<LoadedModel>, Refusal> {
        let next = lock(&self.next).get(&publication.name).and_then(|held| held.model.clone().ok());
        let model = match next.filter(|next| next.publication == *publication) {
            Some(model) => model,
            None => self.current(&publication.name)?,
        };
        if model.publication == *publication { Ok(model) } else { Err(Refusal::Replaced) }
    }

    /// Keeps a staged model through any crash, until the coordinator's decision is known.
    pub fn prepare(&self, model: Arc<LoadedModel>, file: TempPath) -> Result<()> {
        let Publication { name, version, .. } = model.publication.clone();
        let refuse = |why: String| Err(Error::new(ErrorKind::Model, why));
        if !self.has(&name) && lock(&self.current).len() >= MAX_MODELS {
            return refuse(format!("a store holds at most {MAX_MODELS} models; remove one"));
        }
        if self.catalog().values().any(|&used| used == Some(version)) {
            return refuse(format!("version {version} is in use; publish again"));
        }
        self.store.keep_as_next(file, &name)?;
        lock(&self.next)
            .insert(name.clone(), StoredModel { version: Some(version), model: Ok(model) });
        self.store.sync(&name)
    }

    /// Makes the prepared version of `name` the current one.
    pub fn commit(&self, name: &Name) -> Result<()> {
        self.store.promote(name)?;
        // A query that looks in `next` and then in `current` finds it in one of them.
        let mut next = lock(&self.next);
        lock(&self.current).extend(next.remove_entry(name));
        drop(next);
        self.store.sync(name)
    }

    /// Commits each prepared version that the coordinator has committed, and discards the others.
    /// Where the coordinator cannot read its own file, the question stays open.
    pub fn reconcile(&self, committed: &Catalog) {
        let prepared = lock(&self.next).clone();
        for (name, held) in prepared {
            let reconciled = match committed.get(&name) {
                Some(None) => Ok(()),
                Some(version) if *version == held.version => self.commit(&name),
                _ => self.discard(&name, Stage::Next),
            };
            if let Err(problem) = reconciled {
                error!("{problem}");
            }
        }
    }

    pub fn discard(&self, name: &Name, stage: Stage) -> Result<()> {
        self.store.delete(name, stage)?;
        lock(if stage == Stage::Next { &self.next } else { &self.current }).remove(name);
        Ok(())
    }
}

/// Lays the matrices end to end, and frees each as soon as it is copied.
fn join(matrices: Vec<Vec<u64>>) -> Vec<u64> {
    let mut words = Vec::with_capacity(matrices.iter().map(Vec::len).sum());
    matrices.into_iter().for_each(|matrix| words.extend(matrix));
    words
}
