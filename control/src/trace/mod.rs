//! A trace of the next packets: what the node did to each, and why.

mod text;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use ioam_dataplane::Trace;
use tokio::{sync::Mutex, time};

use crate::{arguments::port_index, node::Remote, usage::Usage};

/// The most packets in one trace. Each worker sets aside 5 KiB for each.
const MAX_PACKETS: usize = 1000;
/// The longest that a trace waits for them.
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);
/// How often it looks whether they have come.
const POLL: Duration = Duration::from_millis(10);

/// Carries out one trace at a time.
pub(crate) struct Tracing {
    remote: Remote,
    turn: Mutex<()>,
}

impl Tracing {
    pub fn new(remote: Remote) -> Self {
        Self { remote, turn: Mutex::default() }
    }

    /// Describes the next `packets`, or those that come before the `timeout`, a reload, or the
    /// moment when whoever asked `has_left`.
    pub async fn trace(
        &self,
        packets: usize,
        port: Option<String>,
        timeout: Duration,
        has_left: impl Fn() -> bool,
    ) -> Result<String> {
        if !(1..=MAX_PACKETS).contains(&packets) || timeout > MAX_TIMEOUT {
            let seconds = MAX_TIMEOUT.as_secs();
            let limits = format!("1 to {MAX_PACKETS} packets and at most {seconds} seconds");
            return Err(Usage(format!("a trace takes {limits}; ask for that")).into());
        }
        let _turn = time::timeout(10 * POLL, self.turn.lock())
            .await
            .map_err(|_| anyhow!("another trace is under way; wait for its end"))?;
        let start = self.remote.ask(move |node| -> Result<_> {
            node.check_workers()?;
            let port = port.map(|name| port_index(&node.config, &name)).transpose()?;
            let trace = Trace::new(packets, port);
            node.monitor.start_trace(&trace);
            Ok((trace, Arc::clone(&node.config)))
        });
        let ((trace, config), started) = (start.await??, Instant::now());

        let mut cut_short = format!("no more came within {} s", timeout.as_secs_f64());
        while !trace.is_complete() && started.elapsed() < timeout && !has_left() {
            time::sleep(POLL).await;
            if !self.remote.ask(|node| node.monitor.is_tracing()).await? {
                cut_short = "a reload ended the trace".to_owned();
                break;
            }
        }
        self.remote.ask(|node| node.monitor.end_trace()).await?;
        self.remote.settle().await?;
        let (traced, lagging) =
            self.remote.ask(|node| (node.monitor.take_traced(), node.monitor.lagging())).await?;
        if let Some(worker) = lagging {
            cut_short = format!("worker {worker} has stalled");
        }
        let mut text = text::describe(&traced, &config);
        if traced.len() < packets {
            text += &format!("{} of {packets} packets: {cut_short}\n", traced.len());
        }
        Ok(text)
    }
}
