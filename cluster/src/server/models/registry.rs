//! The models that a party holds, in memory and in its store.
//!
//! A new version is first [`prepare`](Registry::prepare)d beside the old one. Once the parties have
//! decided for it (see `commit`), each [`promote`](Registry::promote)s it with one rename.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use packshare_error::{BuildError, Error, ErrorKind, Result, printable_path};
use packshare_net::Peer;
use packshare_protocol::Scheme;
use tempfile::TempPath;
use tracing::{error, info, warn};

use super::catalog::{Holding, Holdings};
use super::loader::Loader;
use super::model::{CheckedPlan, LoadedModel, publication_of};
use crate::access::Policy;
use crate::lock;
use crate::name::Name;
use crate::server::memory::Reservation;
use crate::server::store::decisions::DecisionRecord;
use crate::server::store::folder::{FileStamp, Stage, Store};
use crate::server::store::record::{Ownership, Record, ShareHolder};
use crate::wire::{Listing, Publication, Refusal};

const MAX_MODELS: usize = 1000;

/// One file of the store.
#[derive(Clone)]
pub(crate) struct StoredModel {
    /// Known unless the file cannot be read.
    pub publication: Option<Publication>,
    pub model: Result<Arc<LoadedModel>>,
    stamp: Option<FileStamp>,
}

type Models = Mutex<BTreeMap<Name, StoredModel>>;

/// Only the engine changes it, and never holds a lock while it waits for the disk.
pub(crate) struct Registry {
    store: Store,
    party: Peer,
    pub loader: Loader,
    current: Models,
    next: Models,
    decision_record: Mutex<DecisionRecord>,
}

impl Registry {
    pub fn open(folder: &Path, scheme: Scheme, me: usize, loader: Loader) -> Result<Self> {
        let [party, parties, threshold] =
            [me + 1, scheme.parties(), scheme.threshold()].map(|number| number as u64);
        let store = Store::open(folder, ShareHolder { party, parties, threshold })?;
        let decision_record = store.read_decision_record().unwrap_or_else(|problem| {
            error!("{problem}; the other parties' records will count");
            DecisionRecord::default()
        });
        let (current, next) = Default::default();
        let registry = Self {
            store,
            party: Peer::Party(me),
            loader,
            current,
            next,
            decision_record: decision_record.into(),
        };
        for stage in [Stage::Current, Stage::Next] {
            for name in registry.store.names(stage)? {
                registry.read(name, stage);
            }
        }
        Ok(registry)
    }

    fn models(&self, stage: Stage) -> &Models {
        if stage == Stage::Next { &self.next } else { &self.current }
    }

    /// Loads the current files that an operator has added or replaced. Tells whether there were any.
    pub fn rescan(&self) -> bool {
        let is_new = |name: &Name| {
            self.get(name).is_none_or(|known| known.stamp != self.store.stamp(name, Stage::Current))
        };
        let changed: Vec<_> = self
            .store
            .names(Stage::Current)
            .unwrap_or_default()
            .into_iter()
            .filter(is_new)
            .collect();
        changed.into_iter().map(|name| self.read(name, Stage::Current)).count() > 0
    }

    /// Loads a file. A model that is loaded already stays if the file is the same, or is unreadable.
    fn read(&self, name: Name, stage: Stage) {
        let (path, stamp) = (self.store.path(&name, stage), self.store.stamp(&name, stage));
        let problem =
            |kind, why| Error::new(kind, format!("cannot load {}: {why}", printable_path(&path)));
        let record = self.store.read(&name, stage).map_err(|cause| {
            problem(ErrorKind::File, format!("{cause}; restore it, or publish {name} again"))
                .with_source(cause)
        });
        let publication = record.as_ref().ok().map(|record| publication_of(&name, record));
        let loaded =
            lock(self.models(stage)).get(&name).filter(|known| known.model.is_ok()).cloned();
        let stored = match loaded
            .filter(|loaded| publication.is_none() || loaded.publication == publication)
        {
            Some(loaded) => {
                record.err().into_iter().for_each(|problem| error!("{problem}"));
                StoredModel { stamp, ..loaded }
            }
            None => {
                let model = record.and_then(|record| {
                    let loaded = self.load_stored(&name, record);
                    loaded.map_err(|cause| {
                        problem(cause.kind(), cause.to_string()).with_source(cause)
                    })
                });
                match &model {
                    Ok(model) => info!("loaded {name}, version {}", model.publication().version),
                    Err(problem) => error!("{problem}"),
                }
                StoredModel { publication, model, stamp }
            }
        };
        lock(self.models(stage)).insert(name, stored);
    }

    fn load_stored(&self, name: &Name, record: Record) -> Result<Arc<LoadedModel>> {
        let weight_memory = self.loader.reserve_weights(record.words.len())?;
        let checked = self.loader.check_stored(publication_of(name, &record), &record.plan)?;
        let (opened, outputs) = (checked.plan.opened_values(), checked.plan.signature.result_len());
        if opened > outputs {
            warn!(
                "{name} opens {opened} values to a client for each sample, but outputs only {outputs}; its owner should publish it again"
            );
        }
        self.loader.load(checked, record, weight_memory)
    }

    #[cfg(test)]
    pub fn stored_plan(&self, name: &Name) -> Vec<u8> {
        self.store.read(name, Stage::Current).unwrap().plan
    }

    /// `error` as this party's answer to a caller.
    pub fn refusal(&self, error: &Error) -> Refusal {
        let message = format!("{}: {error}", self.party);
        match error.kind() {
            ErrorKind::File => Refusal::Store(message),
            ErrorKind::Busy => Refusal::Busy(message),
            ErrorKind::Memory => Refusal::Memory(message),
            _ => Refusal::Model(message),
        }
    }

    /// Writes an uploaded model to a temporary file, and loads it. This blocks.
    pub fn stage(
        &self,
        checked: CheckedPlan,
        policy: &Policy,
        plan: Vec<u8>,
        matrices: Vec<Vec<u64>>,
        weight_memory: Reservation,
    ) -> Result<(Arc<LoadedModel>, TempPath)> {
        let publication = &checked.listing.publication;
        let ownership = publication.owner.map(|owner| Ownership {
            owner: owner.0,
            rate: policy.rate.map_or([0; 2], |rate| [rate.samples, rate.seconds]),
            clients: policy.clients.iter().map(|client| client.0).collect(),
        });
        // Each matrix is freed as soon as it is copied.
        let mut words = Vec::with_capacity(matrices.iter().map(Vec::len).sum());
        matrices.into_iter().for_each(|matrix| words.extend(matrix));
        let (name, version) = (&publication.name, publication.version.0);
        let record = Record {
            holder: self.store.holder,
            name: name.as_str().into(),
            version,
            ownership,
            plan,
            words,
        };
        let file = self.store.write(name, &record)?;
        Ok((self.loader.load(checked, record, weight_memory)?, file))
    }

    pub fn all(&self) -> BTreeMap<Name, StoredModel> {
        lock(&self.current).clone()
    }

    pub fn get(&self, name: &Name) -> Option<StoredModel> {
        lock(&self.current).get(name).cloned()
    }

    pub fn holdings(&self, stage: Stage) -> Holdings {
        let holding = |stored: &StoredModel| Holding {
            publication: stored.publication.clone(),
            sizes: stored.model.as_ref().ok().map(|model| model.checked.sizes),
        };
        lock(self.models(stage))
            .iter()
            .map(|(name, stored)| (name.clone(), holding(stored)))
            .collect()
    }

    pub fn unknown(&self, name: &Name) -> Refusal {
        let problem = format!("{} has no model named {name}", self.party);
        Refusal::UnknownModel(
            problem + "; `packshare status` lists the models, and `publish` adds one",
        )
    }

    pub fn current(&self, name: &Name) -> Result<Arc<LoadedModel>, Refusal> {
        self.get(name)
            .ok_or_else(|| self.unknown(name))?
            .model
            .map_err(|problem| self.refusal(&problem))
    }

    /// The model, if that very publication is current.
    pub fn find(&self, publication: &Publication) -> Result<Arc<LoadedModel>, Refusal> {
        let model = self.current(&publication.name)?;
        if model.publication() == publication { Ok(model) } else { Err(Refusal::Replaced) }
    }

    /// The same, if this party also derived the same client's part from the plan.
    pub fn find_listed(&self, listing: &Listing) -> Result<Arc<LoadedModel>, Refusal> {
        let model = self.find(&listing.publication)?;
        if model.checked.listing == *listing { Ok(model) } else { Err(self.other_client_plan()) }
    }

    pub fn other_client_plan(&self) -> Refusal {
        let problem =
            "derives another client's part from the model's plan; install the same release";
        Refusal::Forbidden(format!("{} {problem}", self.party))
    }

    /// Keeps a staged model through any crash, until the decision is known.
    pub fn prepare(&self, model: Arc<LoadedModel>, file: TempPath) -> Result<()> {
        let (publication, current) = (model.publication().clone(), self.all());
        let Publication { name, version, .. } = publication.clone();
        let refuse = |why: String| Err(Error::new(ErrorKind::Model, why));
        if !current.contains_key(&name) && current.len() >= MAX_MODELS {
            return refuse(format!("a store holds at most {MAX_MODELS} models; remove one"));
        }
        if current
            .values()
            .filter_map(|stored| stored.publication.as_ref())
            .any(|used| used.version == version)
        {
            return refuse(format!("version {version} is in use; publish again"));
        }
        self.store.keep_as_next(file, &name)?;
        let stored = StoredModel { publication: Some(publication), model: Ok(model), stamp: None };
        lock(&self.next).insert(name.clone(), stored);
        self.store.sync(&name)
    }

    /// Makes the prepared version of `name` the current one.
    pub fn promote(&self, name: &Name) -> Result<()> {
        self.store.promote(name)?;
        let (prepared, stamp) =
            (lock(&self.next).remove(name), self.store.stamp(name, Stage::Current));
        lock(&self.current)
            .extend(prepared.map(|stored| (name.clone(), StoredModel { stamp, ..stored })));
        self.store.sync(name)
    }

    pub fn discard(&self, name: &Name, stage: Stage) -> Result<()> {
        self.store.delete(name, stage)?;
        lock(self.models(stage)).remove(name);
        Ok(())
    }

    pub fn decision_record(&self) -> DecisionRecord {
        lock(&self.decision_record).clone()
    }

    pub fn write_decision_record(&self, record: DecisionRecord) -> Result<()> {
        self.store.write_decision_record(&record)?;
        *lock(&self.decision_record) = record;
        Ok(())
    }
}
