//! `/metrics`, `/healthz` and `/readyz`, over plain HTTP. They show counts, times and model names,
//! and nothing that depends on an input, a weight or a result.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder,
};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::requests::status;
use super::shared::Shared;
use crate::name::Name;
use crate::wire::{HEARTBEAT, Refusal};

/// Past this many, the oldest connection is closed, so that idle ones cannot shut a probe out.
pub(super) const MAX_CONNECTIONS: usize = 64;
/// For one request and its answer.
const DEADLINE: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 16 << 10;
const VALID: &str = "the metrics' names are valid and distinct";

/// What a server counts. All else is read off its state when asked for.
pub(super) struct Metrics {
    pub sessions: IntCounter,
    pub sent_bytes: IntCounter,
    samples: IntCounterVec,
    refusals: IntCounterVec,
    job_seconds: Histogram,
}

fn opts(name: &str, help: &str) -> Opts {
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

/// All metrics, in Prometheus's text format.
fn render(shared: &Shared) -> prometheus::Result<String> {
    let (registry, status) = (Registry::new(), status(shared));
    let Metrics { sessions, sent_bytes, samples, refusals, job_seconds } = &shared.metrics;
    let counted: [Box<dyn Collector>; 5] = [
        Box::new(sessions.clone()),
        Box::new(sent_bytes.clone()),
        Box::new(samples.clone()),
        Box::new(refusals.clone()),
        Box::new(job_seconds.clone()),
    ];
    counted.into_iter().try_for_each(|metric| registry.register(metric))?;
    let gauge = |name, help, labels: &[&str]| {
        let gauge = IntGaugeVec::new(opts(name, help), labels)?;
        registry.register(Box::new(gauge.clone())).map(|()| gauge)
    };
    for (name, help, value) in [
        ("ready", "1 while enough parties are together", usize::from(status.ready)),
        ("parties_missing", "Parties that this one cannot reach", status.missing.len()),
        ("jobs_waiting", "Jobs that have not started", status.waiting),
        ("jobs_running", "Jobs that are running", status.running),
    ] {
        gauge(name, help, &[])?.with_label_values::<&str>(&[]).set(value as i64);
    }
    let servable =
        gauge("model_servable", "1 if enough ready parties hold this party's version", &["model"])?;
    let pooled = gauge("pool_entries", "Preprocessed single queries", &["model"])?;
    for model in &status.models {
        servable.with_label_values(&[&model.name]).set(model.servable.into());
        pooled.with_label_values(&[&model.name]).set(model.pooled as i64);
    }
    let labels = ["release", "backend"];
    gauge("build_info", "Always 1", &labels)?
        .with_label_values(&[&status.release, &status.backend])
        .set(1);
    TextEncoder::new().encode_to_string(&registry.gather())
}

fn respond(shared: &Shared, request: &Request<Incoming>) -> Response<String> {
    let (status, body) = match request.uri().path() {
        _ if !matches!(*request.method(), Method::GET | Method::HEAD) => {
            (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
        }
        "/healthz" => (StatusCode::OK, "ok\n".into()),
        "/readyz" if shared.ready_session().is_some() => (StatusCode::OK, "ready\n".into()),
        "/readyz" => (StatusCode::SERVICE_UNAVAILABLE, "waiting for other parties\n".into()),
        "/metrics" => match render(shared) {
            Ok(text) => (StatusCode::OK, text),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
        },
        _ => (StatusCode::NOT_FOUND, "ask for /metrics, /healthz or /readyz\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let text = HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8");
    response.headers_mut().insert(CONTENT_TYPE, text);
    response
}

/// Serves `listener`, one request for each connection.
pub(super) async fn serve(shared: Arc<Shared>, listener: TcpListener) -> Infallible {
    let (mut connections, mut open) = (JoinSet::new(), Vec::<tokio::task::AbortHandle>::new());
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            sleep(HEARTBEAT / 10).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        open.retain(|connection| !connection.is_finished());
        if open.len() >= MAX_CONNECTIONS {
            open.remove(0).abort();
        }
        let shared = Arc::clone(&shared);
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(respond(&shared, &request)))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_HEADER_BYTES)
            .serve_connection(TokioIo::new(socket), service);
        open.push(connections.spawn(timeout(DEADLINE, connection)));
    }
}
