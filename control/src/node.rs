//! A running node, which is the control thread's, and the way in which other threads reach it.

use std::{
    path::PathBuf,
    pin::pin,
    sync::{
        Arc,
        mpsc::{self, Receiver, SyncSender, TrySendError},
    },
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use ioam_dataplane::{Live, Monitor, WorkerState};
use tokio::{sync::oneshot, time};

use crate::{
    config::Config,
    export::Exporter,
    stats::{Reloads, Stats},
};

/// More than all connections together can have waiting.
const QUEUED_JOBS: usize = 256;
/// How long statistics wait for every worker's latest figures.
const FRESH_FIGURES: Duration = Duration::from_millis(100);
const STOPPING: &str = "the node is stopping";
const HELD_UP: &str = "the control thread does not answer; check that the node's standard output \
                       and export files can be written";

/// All that a node has while it runs.
pub(crate) struct Node {
    /// The newest configuration.
    pub config: Arc<Config>,
    pub live: Live,
    pub monitor: Monitor,
    pub exporter: Exporter,
    pub fixed: Arc<Fixed>,
    pub reloads: Reloads,
}

/// What was settled at the start, besides the configuration.
pub(crate) struct Fixed {
    /// The largest MTU that each port can be given.
    pub mtu_limits: Vec<u16>,
    pub stats_file: Option<PathBuf>,
}

impl Node {
    /// Exports all reports that are waiting.
    pub fn drain_reports(&mut self) {
        self.exporter.set_lost_upstream(self.monitor.reports_lost());
        self.monitor.drain_reports(|reports| self.exporter.export(reports));
    }

    /// Exports few enough of them that a backlog holds up no job, and says whether there were any.
    pub fn drain_some_reports(&mut self) -> bool {
        self.exporter.set_lost_upstream(self.monitor.reports_lost());
        self.monitor.drain_some_reports(|reports| self.exporter.export(reports))
    }

    /// The figures as last heard, after `elapsed` of forwarding.
    pub fn stats(&self, elapsed: Duration) -> Stats {
        Stats {
            devices: self.live.devices(),
            reloads: self.reloads,
            ..Stats::new(&self.config, elapsed, &self.monitor, self.live.pools(), &self.exporter)
        }
    }

    /// Fails if a worker has stalled on an earlier order, so that orders cannot pile up.
    pub fn check_workers(&self) -> Result<()> {
        self.monitor.lagging().map_or(Ok(()), |worker| {
            Err(anyhow!("worker {worker} has stalled; free its device, or restart the node"))
        })
    }
}

/// Something for the control thread to do between two rounds of reports. It has to be quick.
pub(crate) type Job = Box<dyn FnOnce(&mut Node) + Send>;

/// Gives the control thread jobs.
#[derive(Clone)]
pub(crate) struct Remote(SyncSender<Job>);

impl Remote {
    /// With the end at which the jobs arrive.
    pub fn new() -> (Self, Receiver<Job>) {
        let (sender, jobs) = mpsc::sync_channel(QUEUED_JOBS);
        (Self(sender), jobs)
    }

    /// The result of `job`, however long that takes.
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Node) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        let job = move |node: &mut Node| {
            // Whoever gave up has been told that it was not done.
            if !reply.is_closed() {
                let _ = reply.send(job(node));
            }
        };
        self.0.try_send(Box::new(job)).map_err(|error| match error {
            TrySendError::Full(_) => anyhow!(HELD_UP),
            TrySendError::Disconnected(_) => anyhow!(STOPPING),
        })?;
        answer.await.map_err(|_| anyhow!(STOPPING))
    }

    /// The same, but it gives up on a control thread that has stalled.
    pub async fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Node) -> T + Send + 'static,
    ) -> Result<T> {
        // In steps, so that a pause of the whole process uses up only one.
        const STEPS: u32 = 10;
        let mut call = pin!(self.call(job));
        for _ in 0..STEPS {
            if let Ok(result) = time::timeout(WorkerState::STALL / STEPS, &mut call).await {
                return result;
            }
        }
        Err(anyhow!(HELD_UP))
    }

    /// Keeps the exchanges with the workers going until `is_done`, or for as long as `patience`.
    async fn wait(
        &self,
        patience: Duration,
        is_done: impl Fn(&Monitor) -> bool + Copy + Send + 'static,
    ) -> Result<()> {
        let started = Instant::now();
        let look = move |node: &mut Node| {
            node.monitor.refresh();
            is_done(&node.monitor)
        };
        while !self.ask(look).await? && started.elapsed() < patience {
            time::sleep(Duration::from_micros(500)).await;
        }
        Ok(())
    }

    /// Waits until every worker has carried out its orders, or one has stalled.
    pub async fn settle(&self) -> Result<()> {
        let is_done = |monitor: &Monitor| monitor.is_settled() || monitor.lagging().is_some();
        self.wait(2 * WorkerState::STALL, is_done).await
    }

    /// The node's figures now.
    pub async fn stats(&self) -> Result<Stats> {
        let asked = Instant::now();
        self.wait(FRESH_FIGURES, move |monitor| monitor.has_heard_since(asked)).await?;
        self.ask(|node| node.stats(node.live.elapsed())).await
    }
}
