//! The client, who alone sees its input and the output.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, iter};

use packshare_core::{Error, ErrorKind, Input, Output, Result, Signature};
use packshare_kernels::Scalar;
use packshare_plan::Plan;
use packshare_protocol::{self as protocol, Opened};

use super::caller::{ATTEMPTS, Caller, Failure, Upload, unexpected};
use super::name::Name;
use super::wire::{COORDINATOR, Job, Publication, Refusal, Reply, Request};
use super::{Cluster, Key, PartyStatus};

/// Queries the models of a cluster. It connects when first used, and again whenever it must.
///
/// One client makes one query at a time; use several for several at once.
pub struct Client {
    caller: Caller,
    known: BTreeMap<Name, PublishedModel>,
}

/// What is public about a published model.
#[derive(Clone)]
pub struct PublishedModel {
    publication: Publication,
    plan: Arc<Plan>,
    note: Option<String>,
}

/// A model, and how its samples are best sent just now.
struct Offer {
    model: PublishedModel,
    batch: usize,
    pooled: usize,
}

impl Client {
    /// A client that identifies itself by `key`.
    pub fn new(cluster: &Cluster, key: &Key) -> Self {
        Self { caller: Caller::new(cluster, key), known: BTreeMap::new() }
    }

    /// Sets how soon a call fails when a party stops answering: 30 s by default, and at least 2 s.
    /// A query that the parties are working on may take longer, and so may a cut between two
    /// parties, which takes them 15 s to report.
    #[must_use]
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.caller.set_deadline(deadline);
        self
    }

    /// Each party's state, or why it gave none. Any key of the cluster may ask.
    pub async fn status(&mut self) -> Vec<Result<PartyStatus>> {
        self.caller.status().await
    }

    /// The model that is now published as `name`.
    pub async fn model(&mut self, name: &str) -> Result<PublishedModel> {
        let offer = self.offer(&Name::new(name)?).await;
        offer.map(|offer| offer.model).map_err(Failure::into_error)
    }

    /// Runs the model `name` on `input`. All samples get the same version of it.
    ///
    /// An input outside the model's range is refused before any share is sent, and an overflow
    /// within the model is an error.
    pub async fn query(&mut self, name: &str, input: &Input) -> Result<Output> {
        Ok(self.query_with_progress(name, input, |_| ()).await?.1)
    }

    /// Also returns the model that answered. `progress` hears how many samples are done.
    #[doc(hidden)]
    pub async fn query_with_progress(
        &mut self,
        name: &str,
        input: &Input,
        progress: impl Fn(usize),
    ) -> Result<(PublishedModel, Output)> {
        let name = Name::new(name)?;
        let mut offer = self.offer(&name).await.map_err(Failure::into_error)?;
        for _ in 0..ATTEMPTS {
            let failure = match self.run(&offer, input, &progress).await {
                Ok(results) => {
                    let output = Output::new(offer.model.signature(), input, &results);
                    return Ok((offer.model, output));
                }
                Err(failure) if failure.refusal() == Some(&Refusal::Replaced) => failure,
                Err(failure) => return Err(failure.into_error()),
            };
            let newer = self.offer(&name).await.map_err(Failure::into_error)?;
            if newer.model == offer.model {
                return Err(failure.into_error());
            }
            offer = newer;
        }
        let problem = format!("busy: {name} was replaced {ATTEMPTS} times during the query");
        Err(Error::new(ErrorKind::Busy, problem + "; try again"))
    }

    async fn offer(&mut self, name: &Name) -> Result<Offer, Failure> {
        let known = self.known.get(name);
        let version = known.map(|model| model.publication.version);
        let request = Request::Describe { name: name.clone(), known: version };
        let Reply::Described(description) = self.caller.ask(&request).await? else {
            return Err(unexpected(COORDINATOR));
        };
        let model = match known {
            Some(model) if version == Some(description.version) => model.clone(),
            _ => {
                let plan: Plan =
                    Plan::decode(&description.plan).map_err(|_| unexpected(COORDINATOR))?;
                plan.validate().map_err(|cause| Error::from_cause(ErrorKind::Model, cause))?;
                let publication =
                    Publication::new(name.clone(), description.version, &description.plan);
                PublishedModel::new(publication, plan)
            }
        };
        self.known.insert(name.clone(), model.clone());
        Ok(Offer { model, batch: description.batch.max(1), pooled: description.pooled })
    }

    /// Each sample's result from one publication of the model.
    async fn run(
        &mut self,
        offer: &Offer,
        input: &Input,
        progress: &impl Fn(usize),
    ) -> Result<Vec<Vec<f64>>, Failure> {
        let PublishedModel { publication, plan, .. } = &offer.model;
        let samples = &*input.samples_for(&plan.signature)?;
        let mut role =
            protocol::Client::new(self.caller.cluster().scheme(), plan, Arc::new(Scalar))?;
        role.check(samples)?;
        // The pool holds single samples. A batch shares its rounds, but is preprocessed on demand.
        let mut batch = if samples.len() <= offer.pooled { 1 } else { offer.batch };
        let (mut results, mut interruptions) = (Vec::new(), 0);
        while results.len() < samples.len() {
            let rest = &samples[results.len()..];
            let next = &rest[..batch.min(rest.len())];
            let job = Job::Query { publication: publication.clone(), samples: next.len() };
            let pieces = iter::once(Ok(role.share_input(next)?));
            let upload = Upload { plan: None, pieces, output_words: role.output_words(next.len()) };
            match self.caller.submit(job, upload).await {
                Ok(shares) => {
                    for opened in role.open_output(next.len(), &shares)? {
                        results.push(match opened {
                            Opened::Values(mut outputs) => Some(plan.take_result(&mut outputs)),
                            Opened::Overflow => None,
                        });
                    }
                    interruptions = 0;
                    progress(results.len());
                }
                Err(failure) => match failure.refusal() {
                    Some(Refusal::Interrupted) if interruptions < ATTEMPTS => interruptions += 1,
                    Some(Refusal::Memory(_)) if next.len() > 1 => batch = next.len() / 2,
                    _ => return Err(failure),
                },
            }
        }
        // Only now, because stopping early would tell the parties of the overflow.
        let checked =
            |(sample, result): (_, Option<_>)| result.ok_or_else(|| overflow(sample).into());
        results.into_iter().enumerate().map(checked).collect()
    }
}

fn overflow(sample: usize) -> Error {
    let problem = format!("sample {sample} overflowed the model's fixed-point range");
    let remedy = "scale the input as the model expects, or have its owner publish it with \
                  --calibrate on samples like this one";
    Error::new(ErrorKind::Overflow, format!("{problem}; {remedy}"))
}

impl PublishedModel {
    /// The shape of one sample.
    pub fn input_shape(&self) -> &[usize] {
        &self.plan.signature.inputs[0].shape
    }

    /// The largest magnitude that an element of the input may have.
    pub fn input_limit(&self) -> f64 {
        self.plan.input_limit()
    }

    /// The shape of one sample's output.
    pub fn output_shape(&self) -> &[usize] {
        &self.plan.signature.outputs[0].shape
    }

    /// A random label of this publication, as in [`ModelStatus`](super::ModelStatus).
    pub fn version(&self) -> String {
        self.publication.version.to_string()
    }

    /// A sentence for the owner, if publishing widened the window or doubts the accuracy. It is not
    /// public: only the value that [`Owner::publish`](super::Owner::publish) returns has it.
    pub fn precision_note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    pub(super) fn new(publication: Publication, plan: Plan) -> Self {
        Self { publication, plan: Arc::new(plan), note: None }
    }

    pub(super) fn noting(self, note: Option<String>) -> Self {
        Self { note, ..self }
    }

    /// The names and shapes of all its inputs and outputs.
    pub fn signature(&self) -> Signature {
        Signature::new(&self.plan.signature, &self.plan.tail)
    }
}

/// Equal if they are the same publication.
impl PartialEq for PublishedModel {
    fn eq(&self, other: &Self) -> bool {
        self.publication == other.publication
    }
}

impl fmt::Debug for PublishedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublishedModel({}, version {})", self.publication.name, self.publication.version)
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
