//! A node's figures at one moment, and their JSON. docs/running.md describes each field.

use std::{sync::Arc, time::Duration};

use hdrhistogram::Histogram;
use ioam_dataplane::{DeviceState, Monitor, PoolUse, Tally, WorkerState};
use ioam_ffi::DeviceDrops;
use ioam_pipelines::{Event, NodeEvent};
use ioam_wire::{Malformed, Named, Refusal};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::{
    config::Config,
    export::{Exporter, TargetStats},
};

const PERCENTILES: [(&str, f64); 4] = [("p50", 50.0), ("p90", 90.0), ("p99", 99.0), ("p999", 99.9)];

/// How reloads have gone.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Reloads {
    pub done: u64,
    pub failed: u64,
    pub last_failed: bool,
}

impl Reloads {
    pub fn count(&mut self, succeeded: bool) {
        *(if succeeded { &mut self.done } else { &mut self.failed }) += 1;
        self.last_failed = !succeeded;
    }
}

/// All that is known of a node at one moment. It is quick to make, and any thread can format it.
#[derive(Debug)]
pub(crate) struct Stats {
    pub config: Arc<Config>,
    /// The time spent forwarding.
    pub elapsed: Duration,
    pub total: Tally,
    pub workers: Vec<WorkerState>,
    pub latency: Histogram<u64>,
    /// By port; empty in a replay.
    pub devices: Vec<DeviceState>,
    pub pools: Vec<PoolUse>,
    pub exports: Vec<TargetStats>,
    pub reloads: Reloads,
}

impl Stats {
    /// Those of a node without devices or reloads. `config` has the monitor's newest plan.
    pub fn new(
        config: &Arc<Config>,
        elapsed: Duration,
        monitor: &Monitor,
        pools: Vec<PoolUse>,
        exporter: &Exporter,
    ) -> Self {
        Self {
            config: Arc::clone(config),
            elapsed,
            total: monitor.total(),
            workers: monitor.workers().collect(),
            latency: monitor.latency().clone(),
            devices: Vec::new(),
            pools,
            exports: exporter.stats(),
            reloads: Reloads::default(),
        }
    }

    pub fn to_json(&self) -> Value {
        let total = &self.total;
        let counters = &total.pipeline;
        let mut stats = object([("seconds", json!(self.elapsed.as_secs_f64()))]);
        stats.extend(fates(total));

        let namespaces = self.config.plan.namespace_ids().zip(&counters.namespaces);
        let namespaces =
            namespaces.map(|(id, events)| (id, object(Event::NAMES.iter().copied().zip(*events))));
        let rules = self.config.plan.rules().zip(&counters.rules).map(|(rule, counts)| {
            json!({
                "name": rule.name,
                "namespace": rule.namespace,
                "matched": counts.matched,
                "applied": counts.applied,
            })
        });
        let pools = self
            .pools
            .iter()
            .map(|pool| json!({"socket": pool.socket, "mbufs": pool.mbufs, "in_use": pool.in_use}));
        stats.extend(object([
            ("malformed", object(Malformed::NAMES.iter().copied().zip(counters.malformed)).into()),
            ("refused", object(Refusal::NAMES.iter().copied().zip(counters.refused)).into()),
            ("namespaces", object(namespaces).into()),
            ("node", object(NodeEvent::NAMES.iter().copied().zip(counters.node)).into()),
            ("rules", rules.collect()),
            ("reports", json!({"made": counters.reports, "lost": total.reports_lost()})),
            ("export", json!(self.exports)),
            ("latency_ns", self.latency()),
            ("ports", self.ports(total)),
            ("workers", self.workers.iter().map(worker).collect()),
            ("pools", pools.collect()),
            ("reloads", json!(self.reloads)),
        ]));
        stats.into()
    }

    fn latency(&self) -> Value {
        let histogram = &self.latency;
        let measured = |value: u64| json!((!histogram.is_empty()).then_some(value));
        let mut latency =
            object([("count", json!(histogram.len())), ("min", measured(histogram.min()))]);
        latency.extend(object(
            PERCENTILES.map(|(name, at)| (name, measured(histogram.value_at_percentile(at)))),
        ));
        latency.insert("max".into(), measured(histogram.max()));
        latency.into()
    }

    fn ports(&self, total: &Tally) -> Value {
        let ports = self.config.ports.iter().enumerate().map(|(index, port)| {
            let (counts, device) = (total.port(index), self.devices.get(index));
            let fields = json!({
                "received": counts.received,
                "sent": counts.sent,
                "link_up": device.map(|device| device.link_is_up),
                "device": device.and_then(|device| device.drops).map(device_drops).map(object),
            });
            (&port.name, fields)
        });
        object(ports).into()
    }
}

/// A device's own losses, by name.
pub(super) fn device_drops(drops: DeviceDrops) -> [(&'static str, u64); 4] {
    [
        ("missed", drops.missed),
        ("no_buffer", drops.no_buffer),
        ("rx_errors", drops.rx_errors),
        ("tx_errors", drops.tx_errors),
    ]
}

fn worker(worker: &WorkerState) -> Value {
    let mut fields = fates(&worker.tally);
    fields.insert("busy_seconds".into(), worker.busy.as_secs_f64().into());
    fields.insert("stalled".into(), worker.is_stalled().into());
    fields.into()
}

/// The counts that always add up.
fn fates(tally: &Tally) -> Map<String, Value> {
    object([
        ("received", json!(tally.received())),
        ("generated", json!(tally.generated())),
        ("sent", json!(tally.sent())),
        ("consumed", json!(tally.consumed())),
        ("dropped", object(tally.dropped().map(|(reason, count)| (reason.name(), count))).into()),
    ])
}

fn object(
    entries: impl IntoIterator<Item = (impl ToString, impl Into<Value>)>,
) -> Map<String, Value> {
    entries.into_iter().map(|(key, value)| (key.to_string(), value.into())).collect()
}
