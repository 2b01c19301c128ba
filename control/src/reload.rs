//! Moves a running node to what its configuration file now says, wholly or not at all.
//!
//! Whatever takes time, from reading the file to freeing the old plan, happens off the control
//! thread, which goes on exporting. Each worker then changes plans between two bursts.

use std::sync::Arc;

use anyhow::Result;
use ioam_pipelines::Successor;
use serde::Serialize;
use serde_json::{Map, Value};
use tokio::{sync::Mutex, task};

use crate::{
    config::{self, Config},
    node::{Fixed, Node, Remote},
    outputs,
    usage::Usage,
};

/// Carries out one reload at a time.
pub(crate) struct Reloader {
    remote: Remote,
    turn: Mutex<()>,
}

/// A configuration that has passed every check, and what each worker needs to run it.
struct Prepared {
    config: Arc<Config>,
    successors: Vec<Successor>,
}

impl Reloader {
    pub fn new(remote: Remote) -> Self {
        Self { remote, turn: Mutex::default() }
    }

    /// Reloads, logs and counts the outcome, and returns a line on it.
    pub async fn reload(&self) -> Result<String> {
        let _turn = self.turn.lock().await;
        let outcome = self.attempt().await;
        match &outcome {
            Ok(line) => tracing::info!("{line}"),
            Err(error) => tracing::warn!("not reloaded, and running as before: {error}"),
        }
        let succeeded = outcome.is_ok();
        // If the control thread does not answer, the outcome has said so.
        let _ = self.remote.ask(move |node| node.reloads.count(succeeded)).await;
        outcome
    }

    async fn attempt(&self) -> Result<String> {
        let (old, fixed, workers) = self
            .remote
            .ask(|node| {
                let workers = node.monitor.workers().len();
                node.check_workers().map(|()| (node.config.clone(), node.fixed.clone(), workers))
            })
            .await??;
        let running = Arc::clone(&old);
        let prepared = task::spawn_blocking(move || prepare(&running, &fixed, workers)).await??;
        self.remote.call(|node| commit(node, prepared)).await??;

        // It cannot fail any more, though a worker may be late.
        let mut line = format!("reloaded {}", old.path.display());
        let _ = self.remote.settle().await;
        if let Ok(Some(worker)) = self.remote.ask(|node| node.monitor.lagging()).await {
            line += &format!("; worker {worker} has stalled, and will follow when it recovers");
        }
        task::spawn_blocking(move || drop(old)).await?;
        Ok(line)
    }
}

fn prepare(old: &Config, fixed: &Fixed, workers: usize) -> Result<Prepared> {
    let new = config::load(&old.path)?;
    let changes = changes_needing_restart(old, &new, &fixed.mtu_limits);
    if !changes.is_empty() {
        let (path, changes) = (new.path.display(), changes.join(", "));
        let cure = "restart the node, or change it back";
        return Err(Usage(format!("{path}: this needs a restart: {changes}; {cure}")).into());
    }
    outputs::guard_node(&new, fixed.stats_file.as_deref())?;
    let successor = |_| Successor::new(&old.plan, Arc::clone(&new.plan), !new.exports.is_empty());
    Ok(Prepared { successors: (0..workers).map(successor).collect(), config: Arc::new(new) })
}

fn commit(node: &mut Node, Prepared { config, successors }: Prepared) -> Result<()> {
    // What has been reported so far goes to the targets that it was made for.
    node.drain_reports();
    node.exporter.reconfigure(&config.exports, &config.plan)?;
    config.plan.inherit(&node.config.plan);
    node.live.tell_macs(&config.plan);
    node.monitor.switch(&config.plan, successors);
    node.config = config;
    Ok(())
}

/// Names each difference that a running node cannot follow.
fn changes_needing_restart(old: &Config, new: &Config, mtu_limits: &[u16]) -> Vec<String> {
    let mut changes = Vec::new();
    if old.plan.node_id() != new.plan.node_id() {
        changes.push("node.id".to_owned());
    }
    if old.plan.flows() != new.plan.flows() {
        changes.push("node.flows".to_owned());
    }
    changes.extend(changed_keys("dpdk", &old.dpdk, &new.dpdk));
    changes.extend(changed_keys("control", &old.control, &new.control));
    if old.ports.len() != new.ports.len() {
        changes.push(format!("the number of ports (it was {})", old.ports.len()));
    }
    for (index, ((old, new), limit)) in old.ports.iter().zip(&new.ports).zip(mtu_limits).enumerate()
    {
        if old.device != new.device {
            changes.push(format!("port[{index}].device (it was {:?})", old.device));
        } else if new.mtu > *limit {
            changes.push(format!("port[{index}].mtu (its buffers and device hold {limit})"));
        }
    }
    changes
}

fn changed_keys<T: Serialize>(table: &str, old: &T, new: &T) -> Vec<String> {
    let keys = |table: &T| match serde_json::to_value(table) {
        Ok(Value::Object(keys)) => keys,
        _ => Map::new(),
    };
    let (old, new) = (keys(old), keys(new));
    let changed = new.iter().filter(|&(key, value)| old.get(key) != Some(value));
    changed.map(|(key, _)| format!("{table}.{key}")).collect()
}
