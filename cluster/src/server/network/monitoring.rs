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
use prometheus::{IntGaugeVec, Registry, TextEncoder};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::status::status;
use crate::server::state::metrics::opts;
use crate::server::state::server_state::ServerState;
use crate::wire::HEARTBEAT;

/// Past this many, the oldest connection is closed, so that idle ones cannot shut a probe out.
pub(crate) const MAX_CONNECTIONS: usize = 64;
/// For one request and its answer.
const DEADLINE: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 16 << 10;

/// All metrics, in Prometheus's text format.
fn render(server: &ServerState) -> prometheus::Result<String> {
    let (registry, status) = (Registry::new(), status(server));
    server.metrics.register(&registry)?;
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

fn respond(server: &ServerState, request: &Request<Incoming>) -> Response<String> {
    let (status, body) = match request.uri().path() {
        _ if !matches!(*request.method(), Method::GET | Method::HEAD) => {
            (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
        }
        "/healthz" => (StatusCode::OK, "ok\n".into()),
        "/readyz" if server.ready_session().is_some() => (StatusCode::OK, "ready\n".into()),
        "/readyz" => (StatusCode::SERVICE_UNAVAILABLE, "waiting for other parties\n".into()),
        "/metrics" => match render(server) {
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
pub(crate) async fn serve(server: Arc<ServerState>, listener: TcpListener) -> Infallible {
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
        let server = Arc::clone(&server);
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(respond(&server, &request)))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_HEADER_BYTES)
            .serve_connection(TokioIo::new(socket), service);
        open.push(connections.spawn(timeout(DEADLINE, connection)));
    }
}
