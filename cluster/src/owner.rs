//! The model owner, who alone sees the weights.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, iter};

use packshare_core::{Error, ErrorKind, Model, Precision, Protocol, Result};
use packshare_kernels::Scalar;
use packshare_model::planner;
use packshare_protocol as protocol;

use super::caller::{ATTEMPTS, Caller, Failure, Upload};
use super::name::Name;
use super::wire::{Id, Job, MAX_PLAN, Publication, Refusal};
use super::{Cluster, Key, PublishedModel};

/// Publishes models to a cluster, and removes them.
pub struct Owner {
    caller: Caller,
}

impl Owner {
    /// An owner that identifies itself by `key`.
    pub fn new(cluster: &Cluster, key: &Key) -> Self {
        Self { caller: Caller::new(cluster, key) }
    }

    /// As [`Client::deadline`](super::Client::deadline).
    #[must_use]
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.caller.set_deadline(deadline);
        self
    }

    /// Sends each party the public plan and its shares of the weights, replacing any model `name`.
    ///
    /// The plan is first tried in the clear. One that is far off is refused, and a lesser doubt
    /// becomes the [`precision_note`](PublishedModel::precision_note).
    ///
    /// It is all or nothing. If a connection fails at the very end, the model may be published in
    /// spite of the error; publishing again does no harm. Planning blocks the calling thread.
    pub async fn publish(
        &mut self,
        name: &str,
        model: &Model,
        precision: &Precision,
    ) -> Result<PublishedModel> {
        let (name, scheme) = (Name::new(name)?, self.caller.cluster().scheme());
        let options = precision.plan_options(Protocol::Fused, scheme.packing(), scheme.threshold());
        let calibration = precision.calibration(model)?;
        let mut attempts = Attempts::default();
        loop {
            let planner::Tuned { plan, weights, note, .. } =
                planner::plan_for_serving(&model.graph, &options, calibration.as_ref())?;
            let encoded = Some(plan.encode()).filter(|bytes| bytes.len() <= MAX_PLAN);
            let encoded = encoded.ok_or_else(|| {
                let problem =
                    format!("the model's plan is over the limit of {} MiB", MAX_PLAN >> 20);
                Error::new(ErrorKind::Model, problem)
            })?;
            let publication = Publication::new(name.clone(), Id::random()?, &encoded);
            let words = plan.weights.iter().map(|[rows, columns]| rows * columns).sum();
            let shares = protocol::Owner::new(scheme, &plan, weights, Arc::new(Scalar))?;
            let pieces = shares.map(|piece| Ok(piece?.shares));
            let upload = Upload { plan: Some(&encoded), pieces, output_words: 0 };
            match self
                .caller
                .submit(Job::Publish { publication: publication.clone(), words }, upload)
                .await
            {
                Ok(_) => return Ok(PublishedModel::new(publication, plan).noting(note)),
                Err(failure) => attempts.allow_another(failure)?,
            }
        }
    }

    /// Deletes the model `name` from every party's store.
    pub async fn remove(&mut self, name: &str) -> Result<()> {
        let (job, mut attempts) = (Job::Remove { name: Name::new(name)? }, Attempts::default());
        loop {
            let upload = Upload { plan: None, pieces: iter::empty(), output_words: 0 };
            match self.caller.submit(job.clone(), upload).await {
                Ok(_) => return Ok(()),
                // The attempt that was interrupted had taken effect.
                Err(Failure::Refused { refusal: Refusal::Model(_), .. }) if attempts.0 > 0 => {
                    return Ok(());
                }
                Err(failure) => attempts.allow_another(failure)?,
            }
        }
    }
}

#[derive(Default)]
struct Attempts(usize);

impl Attempts {
    fn allow_another(&mut self, failure: Failure) -> Result<()> {
        self.0 += 1;
        let may_pass = failure.refusal() == Some(&Refusal::Interrupted);
        if may_pass && self.0 < ATTEMPTS { Ok(()) } else { Err(failure.into_error()) }
    }
}

impl fmt::Debug for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").finish_non_exhaustive()
    }
}
