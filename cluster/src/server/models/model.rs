//! A model that is ready to compute with.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Backend;
use packshare_net::PublicKey;
use packshare_plan::Plan;
use packshare_protocol::WeightShares;

use super::sizes::JobSizes;
use crate::access::{Allowance, Policy, Rate};
use crate::lock;
use crate::name::Name;
use crate::server::memory::Reservation;
use crate::server::store::record::Record;
use crate::wire::{Id, Listing, Publication, Refusal};

/// A valid plan that this server can hold and run.
pub(crate) struct CheckedPlan {
    /// As this server derived it from the plan.
    pub listing: Listing,
    pub plan: Arc<Plan>,
    /// Encoded.
    pub client_plan: Vec<u8>,
    /// With this server's memory.
    pub sizes: JobSizes,
    pub _memory: Reservation,
}

pub(crate) struct LoadedModel {
    pub checked: CheckedPlan,
    pub policy: Policy,
    pub weights: WeightShares,
    /// What each client had left of its rate, and when.
    allowances: Mutex<HashMap<PublicKey, (Allowance, Instant)>>,
    /// Kept for as long as a query may use the weights.
    _weight_memory: Reservation,
}

pub(crate) fn publication_of(name: &Name, record: &Record) -> Publication {
    let owner = record.ownership.as_ref().map(|ownership| PublicKey(ownership.owner));
    Publication::new(name.clone(), Id(record.version), &record.plan, owner)
}

impl LoadedModel {
    /// Checks the shares and the policy of the `record` whose plan is `checked`.
    pub fn new(
        checked: CheckedPlan,
        record: Record,
        weight_memory: Reservation,
        backend: &dyn Backend,
    ) -> Result<Self> {
        let (Record { mut words, ownership, .. }, plan) = (record, &checked.plan);
        let policy = ownership.map_or_else(Policy::default, |ownership| Policy {
            clients: ownership.clients.into_iter().map(PublicKey).collect(),
            rate: Some(ownership.rate)
                .filter(|rate| *rate != [0; 2])
                .map(|[samples, seconds]| Rate { samples, seconds }),
        });
        policy.check().map_err(|why| Error::new(ErrorKind::Model, why))?;
        if plan.weight_words() != words.len() {
            return Err(Error::new(ErrorKind::Model, "its shares do not fit its plan"));
        }
        // Taken from the end, so that no more than one matrix is held twice.
        let cut = |[rows, columns]: &[usize; 2]| {
            let matrix = words.split_off(words.len() - rows * columns);
            words.shrink_to_fit();
            matrix
        };
        let mut matrices: Vec<_> = plan.weights.iter().rev().map(cut).collect();
        matrices.reverse();
        Ok(Self {
            policy,
            weights: WeightShares::load(plan, matrices, backend)?,
            checked,
            allowances: Mutex::default(),
            _weight_memory: weight_memory,
        })
    }

    pub fn publication(&self) -> &Publication {
        &self.checked.listing.publication
    }

    /// What the owner's rate, if any, leaves to `client` now.
    pub fn allowance(&self, client: PublicKey) -> Option<Allowance> {
        self.with_allowance(client, |allowance| *allowance)
    }

    /// Takes `samples` from the client's allowance, or refuses them.
    pub fn charge(&self, client: PublicKey, samples: usize) -> Result<(), Refusal> {
        let charged = self.with_allowance(client, |allowance| {
            allowance.covers(samples).map(|()| allowance.left -= samples as f64)
        });
        charged.unwrap_or(Ok(())).map_err(|error| match error.kind() {
            ErrorKind::Busy => Refusal::Busy(error.to_string()),
            _ => Refusal::Forbidden(error.to_string()),
        })
    }

    /// Gives back a charge for a job that never began.
    pub fn refund(&self, client: PublicKey, samples: usize) {
        self.with_allowance(client, |allowance| {
            *allowance = Allowance { left: allowance.left + samples as f64, ..*allowance }
                .after(Duration::ZERO);
        });
    }

    fn with_allowance<T>(
        &self,
        client: PublicKey,
        action: impl FnOnce(&mut Allowance) -> T,
    ) -> Option<T> {
        let (full, mut allowances) = (Allowance::full(self.policy.rate?), lock(&self.allowances));
        let now = Instant::now();
        let (allowance, time) = allowances.entry(client).or_insert((full, now));
        (*allowance, *time) = (allowance.after(now - *time), now);
        Some(action(allowance))
    }
}
