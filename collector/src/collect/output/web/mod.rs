//! The web page, its data and the metrics.

use std::io;
use std::net::{IpAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use super::metrics;
use crate::collect::analysis::topology::LinkKey;
use crate::collect::collector::Shared;
use crate::collect::search::search;
use crate::collect::summarize::summarize;
use crate::collect::summary::Summary;

const MAX_CONNECTIONS: usize = 64;
/// The time that a connection gets for its one request and the answer.
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEAD_LEN: usize = 16 << 10;
const POLICY: &str = "default-src 'self'; frame-ancestors 'none'";

const SCRIPT: &str = "text/javascript; charset=utf-8";
const ASSETS: [(&str, &str, &str); 8] = [
    ("/", "text/html; charset=utf-8", include_str!("index.html")),
    ("/icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/app.js", SCRIPT, include_str!("app.js")),
    ("/draw.js", SCRIPT, include_str!("draw.js")),
    ("/flows.js", SCRIPT, include_str!("flows.js")),
    ("/plots.js", SCRIPT, include_str!("plots.js")),
    ("/topology.js", SCRIPT, include_str!("topology.js")),
];

/// Serves on a thread of its own, for as long as the program runs.
pub fn start(listener: TcpListener, collector: Shared) -> io::Result<()> {
    let is_local = listener.local_addr()?.ip().is_loopback();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
    let mut router = Router::new()
        .route("/metrics", get(metrics))
        .route("/api/summary", get(summary))
        .route("/api/link", get(link))
        .route("/api/flows", get(flows));
    for (path, kind, content) in ASSETS {
        router = router.route(path, get(([(header::CONTENT_TYPE, kind)], content)));
    }
    let router = router.layer(middleware::from_fn_with_state(is_local, guard));
    std::thread::spawn(move || runtime.block_on(serve(listener, router.with_state(collector))));
    Ok(())
}

async fn serve(listener: tokio::net::TcpListener, router: Router) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Ok(place) = places.clone().try_acquire_owned() else { continue };
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(MAX_HEAD_LEN)
            .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone()));
        tokio::spawn(async move {
            let _ = tokio::time::timeout(TIMEOUT, connection).await;
            drop(place);
        });
    }
}

/// Keeps other sites' scripts out: they could reach loopback under a name of their own.
async fn guard(State(is_local): State<bool>, request: Request, next: Next) -> Response {
    let is_foreign = |host: &HeaderValue| {
        let Ok(authority) = Authority::try_from(host.as_bytes()) else { return true };
        let name = authority.host().trim_matches(['[', ']']);
        name != "localhost" && name.parse::<IpAddr>().is_err()
    };
    if is_local && request.headers().get(header::HOST).is_some_and(is_foreign) {
        let cure = "on loopback, the host must be localhost or an address\n";
        return (StatusCode::FORBIDDEN, cure).into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, next.run(request).await).into_response()
}

async fn metrics(State(collector): State<Shared>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::render(&collector.lock()))
}

async fn summary(State(collector): State<Shared>) -> Json<Summary> {
    Json(summarize(&collector.lock()))
}

/// The plots of one link.
#[derive(Serialize)]
struct Plots {
    /// Milliseconds since 1970, mean and greatest delay.
    series: Vec<(f64, i64, i64)>,
    /// The share of packets, and the delay that they stay within.
    quantiles: Vec<(f64, u64)>,
}

async fn link(
    State(collector): State<Shared>,
    Query(key): Query<LinkKey>,
) -> Result<Json<Plots>, (StatusCode, &'static str)> {
    let collector = collector.lock();
    let link = collector.analysis.topology.links.entries.get(&key);
    let link = link.ok_or((StatusCode::NOT_FOUND, "there is no such link\n"))?;
    // From 0 to 99.9%, in equal steps of the number of nines.
    let shares = (0..=45).map(|step| 1.0 - 10f64.powf(f64::from(step) / -15.0));
    let quantiles = shares.filter_map(|share| Some((share, link.delays.quantile(share)?)));
    Ok(Json(Plots { series: link.series.points(), quantiles: quantiles.collect() }))
}

#[derive(Deserialize)]
struct Words {
    #[serde(default)]
    q: String,
}

async fn flows(State(collector): State<Shared>, Query(words): Query<Words>) -> impl IntoResponse {
    search(&collector, &words.q).map(Json).map_err(|why| (StatusCode::BAD_REQUEST, why))
}
