//! What a server counts.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts, Registry};

use crate::name::Name;
use crate::wire::Refusal;

const VALID: &str = "the metrics' names are valid and distinct";

/// All other metrics are read off the server's state when asked for.
pub(crate) struct Metrics {
    pub sessions: IntCounter,
    pub sent_bytes: IntCounter,
    samples: IntCounterVec,
    refusals: IntCounterVec,
    job_seconds: Histogram,
}

pub(crate) fn opts(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("packshare")
}

impl Metrics {
    pub fn new() -> Self {
        let counter = |name, help| IntCounter::with_opts(opts(name, help)).expect(VALID);
        let labelled =
            |name, help, label| IntCounterVec::new(opts(name, help), &[label]).expect(VALID);
        let job_seconds =
            HistogramOpts::from(opts("job_seconds", "The time of a query's job, without queueing"));
        let buckets = prometheus::exponential_buckets(0.004, 4.0, 9).expect(VALID);
        Self {
            sessions: counter("sessions_total", "Sessions that became ready"),
            sent_bytes: counter(
                "sent_bytes_total",
                "Bytes sent to other parties for queries and the pool",
            ),
            samples: labelled("samples_total", "Samples answered", "model"),
            refusals: labelled("refusals_total", "Requests refused", "reason"),
            job_seconds: Histogram::with_opts(job_seconds.buckets(buckets)).expect(VALID),
        }
    }

    pub fn register(&self, registry: &Registry) -> prometheus::Result<()> {
        let Self { sessions, sent_bytes, samples, refusals, job_seconds } = self;
        let counted: [Box<dyn Collector>; 5] = [
            Box::new(sessions.clone()),
            Box::new(sent_bytes.clone()),
            Box::new(samples.clone()),
            Box::new(refusals.clone()),
            Box::new(job_seconds.clone()),
        ];
        counted.into_iter().try_for_each(|metric| registry.register(metric))
    }

    pub fn record_query(&self, model: &Name, samples: usize, time: Duration) {
        self.samples.with_label_values(&[model.as_str()]).inc_by(samples as u64);
        self.job_seconds.observe(time.as_secs_f64());
    }

    pub fn record_refusal(&self, refusal: &Refusal) {
        let reason = match refusal {
            Refusal::Interrupted | Refusal::Outvoted | Refusal::Replaced => "interrupted",
            Refusal::Unavailable(_) => "unavailable",
            Refusal::Busy(_) => "busy",
            Refusal::Forbidden(_) => "forbidden",
            Refusal::Invalid(_) | Refusal::UnknownModel(_) | Refusal::Model(_) => "model",
            Refusal::Memory(_) => "memory",
            Refusal::Store(_) => "store",
        };
        self.refusals.with_label_values(&[reason]).inc();
    }

    /// Drops the series of a removed model, if it was ever queried.
    pub fn forget(&self, model: &Name) {
        drop(self.samples.remove_label_values(&[model.as_str()]));
    }
}
