//! One query: its samples go out in jobs, to as many replicas as are ready.
//!
//! Nothing here depends on a result. The output shares are only interpolated, and are decoded once
//! the last job is over, so neither the jobs nor their timing can show that a sample overflowed.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, iter};

use futures_util::future::join_all;
use packshare_clear::{Input, Output, parts};
use packshare_error::{BuildError, Error, ErrorKind, Result};
use packshare_kernels::Scalar;
use packshare_protocol::{self as protocol, Opened, Reconstructed, Scheme};
use tokio::time::Instant;

use crate::connection::Connection;
use crate::failure::Failure;
use crate::submit::{Recipients, Upload, submit};
use crate::wire::{Job, Offer, Refusal};
use crate::{PublishedModel, lock};

/// How long jobs follow one set of routes, before the client looks for replicas that have returned.
const ROUTE_LIFETIME: Duration = Duration::from_secs(10);

/// How far a query has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct QueryProgress {
    /// The samples that are answered.
    pub done: usize,
    /// The place in the queue, from 1, of a job that is waiting.
    pub place: Option<usize>,
}

impl QueryProgress {
    /// What the query is doing, in words.
    pub fn activity(self) -> String {
        self.place
            .map_or("querying".into(), |place| format!("waiting, number {place} in the queue"))
    }
}

/// A replica's group, and what it offers.
pub(crate) struct Destination<'a> {
    pub replica: usize,
    pub connections: &'a mut [Connection],
    pub parties: Vec<usize>,
    pub offer: Offer,
}

/// The samples of a query, as they are answered by one publication of the model.
pub(crate) struct Query<'a> {
    pub model: PublishedModel,
    scheme: Scheme,
    samples: Cow<'a, [Vec<f64>]>,
    state: Mutex<State>,
}

struct State {
    /// The samples that no job has yet, the next ones last.
    unsent: Vec<Range<usize>>,
    answered: Vec<(Range<usize>, Reconstructed)>,
    done: usize,
    /// The most samples in a job, which falls if a party finds one too large.
    most: usize,
}

impl State {
    fn next_job(&mut self, size: usize) -> Option<Range<usize>> {
        let Range { start, end } = self.unsent.pop()?;
        let cut = end.min(start + size.min(self.most));
        self.unsent.extend((cut < end).then_some(cut..end));
        Some(start..cut)
    }
}

impl<'a> Query<'a> {
    /// Refuses samples that the model does not take. `group` is any group of `scheme`.
    pub fn new(
        model: PublishedModel,
        scheme: Scheme,
        group: &[usize],
        input: &'a Input,
    ) -> Result<Self> {
        let samples = parts::samples_for(input, &model.plan.signature)?;
        protocol::Client::new(scheme.group(group)?, &model.plan, Arc::new(Scalar))?
            .check(&samples)?;
        let unsent = iter::once(0..samples.len()).collect();
        let state = State { unsent, answered: Vec::new(), done: 0, most: usize::MAX }.into();
        Ok(Self { model, scheme, samples, state })
    }

    pub fn samples_left(&self) -> usize {
        self.samples.len() - lock(&self.state).done
    }

    /// Sends jobs to all `destinations` side by side, the first of them first, until the samples
    /// or the routes' time run out. Returns the replicas that failed; their samples are unsent again.
    pub async fn advance(
        &self,
        destinations: Vec<Destination<'_>>,
        progress: &impl Fn(QueryProgress),
    ) -> Vec<(usize, Failure)> {
        let (until, replicas) = (Instant::now() + ROUTE_LIFETIME, destinations.len());
        let working = destinations.into_iter().map(|destination| async move {
            let replica = destination.replica;
            let size = job_size(self.samples.len(), &destination.offer, replicas);
            self.send_jobs(destination, size, until, progress)
                .await
                .err()
                .map(|failure| (replica, failure))
        });
        join_all(working).await.into_iter().flatten().collect()
    }

    async fn send_jobs(
        &self,
        Destination { connections, parties, offer, .. }: Destination<'_>,
        size: usize,
        until: Instant,
        progress: &impl Fn(QueryProgress),
    ) -> Result<(), Failure> {
        // Each job is shared anew, so no party ever sees two shares of one polynomial.
        let mut role = protocol::Client::new(
            self.scheme.group(&parties)?,
            &self.model.plan,
            Arc::new(Scalar),
        )?;
        let report = |place| {
            let done = lock(&self.state).done;
            progress(QueryProgress { done, place });
        };
        loop {
            let Some(range) = lock(&self.state).next_job(size) else { return Ok(()) };
            let samples = range.len();
            let job = async {
                let pieces = iter::once(Ok(role.share_input(&self.samples[range.clone()])?));
                let upload =
                    Upload { plan: None, pieces, output_words: role.output_words(samples) };
                let job = Job::Query { listing: offer.listing.clone(), samples };
                let recipients = vec![Recipients { connections, parties: &parties }];
                let shares = submit(recipients, job, upload, &report)
                    .await
                    .map_err(|(_, failure)| failure)?;
                Ok::<_, Failure>(role.reconstruct(samples, &shares)?)
            };
            let outcome = job.await;
            let mut state = lock(&self.state);
            match outcome {
                Ok(slots) => {
                    state.done += samples;
                    state.answered.push((range, slots));
                }
                Err(failure) => {
                    state.unsent.push(range);
                    match failure.refusal() {
                        Some(Refusal::Memory(_)) if samples > 1 => state.most = samples / 2,
                        _ => return Err(failure),
                    }
                }
            }
            drop(state);
            report(None);
            if Instant::now() > until {
                return Ok(());
            }
        }
    }

    /// Once no samples are left. `group` is any group of the scheme.
    pub fn finish(self, group: &[usize]) -> Result<Answers> {
        let mut answered = std::mem::take(&mut lock(&self.state).answered);
        answered.sort_by_key(|(range, _)| range.start);
        let jobs = answered.into_iter().map(|(_, slots)| slots).collect();
        Ok(Answers { model: self.model, scheme: self.scheme.group(group)?, jobs })
    }
}

/// The pool holds single samples. A batch shares its rounds, but is preprocessed on demand. Batches
/// are made equal, so that the parties compile few programs. Every replica gets as many, unless the
/// query is so small that cutting it would mostly multiply the fixed cost of a job.
fn job_size(samples: usize, offer: &Offer, replicas: usize) -> usize {
    if samples <= offer.pooled {
        return 1;
    }
    if samples <= offer.batch / 4 {
        return samples;
    }
    samples.div_ceil(samples.div_ceil(offer.batch.max(1)).next_multiple_of(replicas).max(1))
}

/// What the parties answered to a query, not yet decoded.
pub struct Answers {
    /// The publication that answered.
    pub model: PublishedModel,
    scheme: Scheme,
    jobs: Vec<Reconstructed>,
}

impl Answers {
    /// The output for `input`, or the error for its first sample that overflowed. The tail runs for
    /// every sample either way, since the parties may see when a program makes its next call.
    pub fn decode(self, input: &Input) -> Result<Output> {
        let plan = &self.model.plan;
        let role = protocol::Client::new(self.scheme, plan, Arc::new(Scalar))?;
        let zeros = || plan.openings.iter().map(|opening| vec![0.0; opening.slots.len()]).collect();
        let (mut results, mut overflowed) = (Vec::with_capacity(input.sample_count()), None);
        for opened in self.jobs.iter().flat_map(|job| role.decode(job)) {
            let mut openings = match opened {
                Opened::Values(openings) => openings,
                Opened::Overflow => {
                    overflowed = overflowed.or(Some(results.len()));
                    zeros()
                }
            };
            results.push(plan.take_result(&mut openings));
        }
        let output = parts::new_output(self.model.signature(), input, &results);
        overflowed.map_or(Ok(output), |sample| Err(overflow(sample)))
    }
}

fn overflow(sample: usize) -> Error {
    let problem = format!(
        "sample {sample} overflowed the model's fixed-point range, or left a function's domain"
    );
    let remedy = "scale the input as the model expects, or have its owner publish it with \
                  --calibrate on samples like this one";
    Error::new(ErrorKind::Overflow, format!("{problem}; {remedy}"))
}

impl fmt::Debug for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Answers({} jobs)", self.jobs.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::name::Name;
    use crate::wire::{Id, Listing, Publication};

    #[test]
    fn only_a_large_query_is_cut_to_suit_the_replicas() {
        let publication = Publication::new(Name::new("m").unwrap(), Id([0; 16]), &[], None);
        let offer = Offer {
            listing: Listing::new(publication, &[]),
            batch: 100,
            pooled: 2,
            allowance: None,
        };
        assert_eq!([2, 25, 40, 240].map(|samples| job_size(samples, &offer, 2)), [1, 25, 20, 60]);
        assert_eq!([40, 240].map(|samples| job_size(samples, &offer, 1)), [40, 80]);
    }
}
