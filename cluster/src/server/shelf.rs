//! The models that a party holds, in memory and in its store.
//!
//! Publishing is a two-phase commit. Every party [`prepare`](Shelf::prepare)s the new version beside
//! the old. The coordinator's [`commit`](Shelf::commit), one rename, then decides for all of them:
//! before it runs another job, in this session or any later one, each party
//! [`settle`](Shelf::settle)s on the coordinator's versions.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use packshare_core::units;
use packshare_core::{Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_net::Peer;
use packshare_protocol::Scheme;
use tempfile::TempPath;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tracing::{error, info};

use super::lock;
use super::record::{Record, Seat};
use super::served::Served;
use super::store::{Stage, Store};
use crate::name::Name;
use crate::wire::{Edition, Id, Refusal};

const MAX_MODELS: usize = 1000;
/// The memory for weights is counted in units of this many bytes.
const UNIT: u64 = 1024;

/// The current version of each model, unless its file cannot be read.
pub(super) type Catalog = BTreeMap<Name, Option<Id>>;

/// One file of the store.
#[derive(Clone)]
pub(super) struct Held {
    /// Known unless the file cannot be read.
    pub version: Option<Id>,
    pub model: Result<Arc<Served>>,
}

/// Only the engine changes it, and never holds a lock while it waits for the disk.
pub(super) struct Shelf {
    store: Store,
    party: Peer,
    scheme: Scheme,
    backend: Arc<dyn Backend>,
    memory: u64,
    room: Arc<Semaphore>,
    current: Mutex<BTreeMap<Name, Held>>,
    next: Mutex<BTreeMap<Name, Held>>,
}

impl Shelf {
    pub fn open(
        folder: &Path,
        scheme: Scheme,
        me: usize,
        backend: Arc<dyn Backend>,
        memory: u64,
    ) -> Result<Self> {
        let [party, parties, threshold] =
            [me + 1, scheme.parties(), scheme.threshold()].map(|number| number as u64);
        let units = (memory / 2 / UNIT).min(Semaphore::MAX_PERMITS as u64);
        let shelf = Self {
            store: Store::open(folder, Seat { party, parties, threshold })?,
            party: Peer::Party(me),
            scheme,
            backend,
            memory,
            room: Arc::new(Semaphore::new(units as usize)),
            current: Mutex::default(),
            next: Mutex::default(),
        };
        for (stage, models) in [(Stage::Current, &shelf.current), (Stage::Next, &shelf.next)] {
            for name in shelf.store.names(stage)? {
                let held = shelf.read(&name, stage);
                match &held.model {
                    Ok(model) => info!("loaded {name}, version {}", model.edition.version),
                    Err(problem) => error!("{problem}"),
                }
                lock(models).insert(name, held);
            }
        }
        Ok(shelf)
    }

    fn read(&self, name: &Name, stage: Stage) -> Held {
        let path = self.store.path(name, stage);
        let problem =
            |kind, why| Error::new(kind, format!("cannot load {}: {why}", path.display()));
        let record = self.store.read(name, stage).map_err(|cause| {
            problem(ErrorKind::File, format!("{cause}; restore it, or publish {name} again"))
        });
        let version = record.as_ref().ok().map(|record| Id(record.version));
        let model = record.and_then(|record| {
            let loaded =
                self.reserve(record.words.len()).and_then(|room| self.load(name, record, room));
            loaded.map_err(|cause| problem(cause.kind(), cause.to_string()))
        });
        Held { version, model }
    }

    fn load(&self, name: &Name, record: Record, room: OwnedSemaphorePermit) -> Result<Arc<Served>> {
        Served::load(name, record, room, self.scheme, &*self.backend, self.memory).map(Arc::new)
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

    /// Sets memory aside for a model of `words` shares.
    pub fn reserve(&self, words: usize) -> Result<OwnedSemaphorePermit> {
        let bytes = (words as u64).saturating_mul(8);
        let units = u32::try_from(bytes.div_ceil(UNIT)).unwrap_or(u32::MAX);
        Arc::clone(&self.room).try_acquire_many_owned(units).map_err(|_| {
            let free = units::bytes(self.room.available_permits() as u64 * UNIT);
            let problem = format!("the model needs {}, and {free} is free", units::bytes(bytes));
            Error::new(ErrorKind::Memory, problem + "; remove a model, or raise `serve --memory`")
        })
    }

    /// Writes an uploaded model to a temporary file, and loads it. This blocks.
    pub fn stage(
        &self,
        edition: &Edition,
        plan: Vec<u8>,
        words: Vec<u64>,
        room: OwnedSemaphorePermit,
    ) -> Result<(Arc<Served>, TempPath)> {
        let (name, version) = (edition.name.as_str().into(), edition.version.0);
        let record = Record { seat: self.store.seat, name, version, plan, words };
        let file = self.store.write(&edition.name, &record)?;
        let model = self.load(&edition.name, record, room)?;
        if model.edition != *edition {
            return Err(Error::new(ErrorKind::Model, "the plan is not the one announced"));
        }
        Ok((model, file))
    }

    pub fn held(&self) -> BTreeMap<Name, Held> {
        lock(&self.current).clone()
    }

    pub fn catalog(&self) -> Catalog {
        self.held().into_iter().map(|(name, held)| (name, held.version)).collect()
    }

    /// The current models that can be served.
    pub fn models(&self) -> Vec<Arc<Served>> {
        self.held().into_values().filter_map(|held| held.model.ok()).collect()
    }

    pub fn has(&self, name: &Name) -> bool {
        lock(&self.current).contains_key(name)
    }

    pub fn unknown(&self, name: &Name) -> Refusal {
        let problem = format!("{} has no model named {name}", self.party);
        Refusal::Model(problem + "; `packshare status` lists the models, and `publish` adds one")
    }

    pub fn current(&self, name: &Name) -> Result<Arc<Served>, Refusal> {
        let held = lock(&self.current).get(name).cloned().ok_or_else(|| self.unknown(name))?;
        held.model.map_err(|problem| self.refusal(&problem))
    }

    /// That very edition, which the coordinator may have committed only a moment ago.
    pub fn find(&self, edition: &Edition) -> Result<Arc<Served>, Refusal> {
        let next = lock(&self.next).get(&edition.name).and_then(|held| held.model.clone().ok());
        let model = match next.filter(|next| next.edition == *edition) {
            Some(model) => model,
            None => self.current(&edition.name)?,
        };
        if model.edition == *edition { Ok(model) } else { Err(Refusal::Replaced) }
    }

    /// Keeps a staged model through any crash, until the coordinator's decision is known.
    pub fn prepare(&self, model: Arc<Served>, file: TempPath) -> Result<()> {
        let Edition { name, version, .. } = model.edition.clone();
        let refuse = |why: String| Err(Error::new(ErrorKind::Model, why));
        if !self.has(&name) && lock(&self.current).len() >= MAX_MODELS {
            return refuse(format!("a store holds at most {MAX_MODELS} models; remove one"));
        }
        if self.catalog().values().any(|&used| used == Some(version)) {
            return refuse(format!("version {version} is in use; publish again"));
        }
        self.store.keep_as_next(file, &name)?;
        lock(&self.next).insert(name.clone(), Held { version: Some(version), model: Ok(model) });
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
    pub fn settle(&self, committed: &Catalog) {
        let prepared = lock(&self.next).clone();
        for (name, held) in prepared {
            let settled = match committed.get(&name) {
                Some(None) => Ok(()),
                Some(version) if *version == held.version => self.commit(&name),
                _ => self.discard(&name, Stage::Next),
            };
            if let Err(problem) = settled {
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
