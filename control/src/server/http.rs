//! `/metrics` and `/health`.

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::get,
};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use prometheus_client::encoding::prometheus_text;
use tokio::{net::TcpStream, time};

use super::connections::CLIENT_PATIENCE;
use crate::{node::Remote, stats};

/// The most octets in a request's line and headers. No body is ever read.
const MAX_REQUEST: usize = 8192;

pub(super) fn routes(remote: Remote) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/health", get(health))
        .fallback(async || (StatusCode::NOT_FOUND, "there are only /metrics and /health\n"))
        .with_state(remote)
}

/// Answers one request.
pub(super) async fn serve(stream: TcpStream, routes: Router) {
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(CLIENT_PATIENCE)
        .max_buf_size(MAX_REQUEST)
        .keep_alive(false)
        .half_close(true)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes));
    // A client's faults are its own affair.
    let _ = time::timeout(2 * CLIENT_PATIENCE, connection).await;
}

async fn metrics(State(remote): State<Remote>) -> Response {
    match remote.stats().await {
        Ok(stats) => {
            ([(CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], stats::metrics(stats)).into_response()
        }
        Err(error) => unavailable(format!("{error}\n")),
    }
}

async fn health(State(remote): State<Remote>) -> Response {
    let stalls = remote.ask(|node| {
        let stalled = node.monitor.workers().enumerate().filter(|(_, worker)| worker.is_stalled());
        let silences = stalled.map(|(index, worker)| (index, worker.silence.as_secs()));
        silences
            .map(|(index, seconds)| format!("worker {index} has stalled for {seconds} s\n"))
            .collect::<String>()
    });
    match stalls.await {
        Ok(stalls) if stalls.is_empty() => "ok\n".into_response(),
        Ok(stalls) => unavailable(stalls),
        Err(error) => unavailable(format!("{error}\n")),
    }
}

fn unavailable(why: String) -> Response {
    (StatusCode::SERVICE_UNAVAILABLE, why).into_response()
}
