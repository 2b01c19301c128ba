//! A node's figures for Prometheus. docs/control.md lists them.

use std::{
    collections::BTreeMap,
    fmt::{self, Display},
};

use ioam_dataplane::{PoolUse, PortTally, Tally};
use ioam_pipelines::{Event, NodeEvent, RuleCounters};
use ioam_wire::{Malformed, Refusal};
use prometheus_client::{
    collector::Collector,
    encoding::{
        DescriptorEncoder, EncodeCounterValue, EncodeGaugeValue, NoLabelSet, prometheus_text,
    },
    metrics::MetricType,
    registry::Registry,
};
use serde_json::json;

use super::snapshot::{Stats, device_drops};
use crate::export::TargetStats;

/// The most rules that have series. They are the first in the file.
const MAX_RULES: usize = 1000;
/// The bounds of the latency's buckets, in microseconds.
const BUCKETS_US: [u64; 13] =
    [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000, 100_000, 1_000_000];

type Labels = Vec<(&'static str, String)>;
/// A metric's name, its help, and how it is read from a `T`.
type Reading<T> = (&'static str, &'static str, fn(&T) -> u64);

/// The figures in Prometheus's text format.
pub(crate) fn metrics(stats: Stats) -> String {
    let (mut registry, mut text) = (Registry::with_prefix("ioamd"), String::new());
    registry.register_collector(Box::new(stats));
    prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
    text
}

impl Collector for Stats {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let page = &mut Page(encoder);
        self.node_metrics(page)?;
        self.packet_metrics(page)?;
        self.port_metrics(page)?;
        self.worker_metrics(page)?;
        self.namespace_metrics(page)?;
        self.rule_metrics(page)?;
        self.export_metrics(page)?;
        self.latency_metrics(page)
    }
}

impl Stats {
    fn node_metrics(&self, page: &mut Page) -> fmt::Result {
        let about = [
            label("node", self.config.plan.node_id()),
            label("version", env!("CARGO_PKG_VERSION")),
        ];
        page.gauge("info", "The node's ID and release", [(about.concat(), 1)])?;
        page.gauge(
            "uptime_seconds",
            "The time spent forwarding",
            only(self.elapsed.as_secs_f64()),
        )?;
        let outcomes = [("done", self.reloads.done), ("failed", self.reloads.failed)];
        page.counter("reloads", "Reloads, by outcome", by("outcome", outcomes))?;
        let has_failed = u64::from(self.reloads.last_failed);
        page.gauge("last_reload_failed", "Whether the last reload failed", only(has_failed))?;
        for (event, count) in NodeEvent::ALL.into_iter().zip(self.total.pipeline.node) {
            page.counter(&format!("node_{}", event.name()), event.help(), only(count))?;
        }
        let pools = |read: fn(&PoolUse) -> u32| {
            let socket = |pool: &PoolUse| pool.socket.map_or("any".into(), |it| it.to_string());
            by("socket", self.pools.iter().map(move |pool| (socket(pool), read(pool))))
        };
        page.gauge("pool_mbufs", "Mbufs in a NUMA node's pool", pools(|pool| pool.mbufs))?;
        page.gauge("pool_mbufs_in_use", "Mbufs that are out of the pool", pools(|pool| pool.in_use))
    }

    fn packet_metrics(&self, page: &mut Page) -> fmt::Result {
        let (total, counters) = (&self.total, &self.total.pipeline);
        page.counter("generated_packets", "Packets that the node made", only(total.generated()))?;
        page.counter("consumed_packets", "Packets that ended in the node", only(total.consumed()))?;
        let dropped = total.dropped().map(|(reason, count)| (reason.name(), count));
        page.counter("dropped_packets", "Packets that the node dropped", by("reason", dropped))?;
        let refused = Refusal::ALL.map(Refusal::name).into_iter().zip(counters.refused);
        page.counter("refused", "Additions and updates that were not made", by("reason", refused))?;
        let faults = Malformed::ALL.map(Malformed::name).into_iter().zip(counters.malformed);
        page.counter("malformed", "Faults found in packets", by("reason", faults))
    }

    fn port_metrics(&self, page: &mut Page) -> fmt::Result {
        let names = || self.config.ports.iter().map(|port| &port.name);
        let readings: [Reading<PortTally>; 2] = [
            ("port_received_packets", "Packets taken from a port", |port| port.received),
            ("port_sent_packets", "Packets that a port accepted", |port| port.sent),
        ];
        for (name, help, read) in readings {
            let counts = (0..).map(|index| read(&self.total.port(index)));
            page.counter(name, help, by("port", names().zip(counts)))?;
        }
        let links = self.devices.iter().map(|device| u64::from(device.link_is_up));
        page.gauge("port_link_up", "Whether the link is up", by("port", names().zip(links)))?;
        let drops = names().zip(&self.devices).flat_map(|(name, device)| {
            within(
                label("port", name),
                by("reason", device.drops.into_iter().flat_map(device_drops)),
            )
        });
        page.counter("port_device_drops", "What the NIC or its driver lost by itself", drops)
    }

    fn worker_metrics(&self, page: &mut Page) -> fmt::Result {
        let readings: [Reading<Tally>; 3] = [
            ("worker_received_packets", "Packets that a worker received", Tally::received),
            ("worker_sent_packets", "Packets that a worker transmitted", Tally::sent),
            ("worker_dropped_packets", "Packets that a worker dropped", |tally| {
                tally.dropped().map(|(_, count)| count).sum()
            }),
        ];
        for (name, help, read) in readings {
            let counts = self.workers.iter().map(|worker| read(&worker.tally));
            page.counter(name, help, by("worker", counts.enumerate()))?;
        }
        let busy = self.workers.iter().map(|worker| worker.busy.as_secs_f64()).enumerate();
        page.counter("worker_busy_seconds", "Time spent on packets", by("worker", busy))?;
        let stalls = self.workers.iter().map(|worker| u64::from(worker.is_stalled())).enumerate();
        page.gauge("worker_stalled", "Whether a worker has stopped polling", by("worker", stalls))
    }

    fn namespace_metrics(&self, page: &mut Page) -> fmt::Result {
        Event::ALL.into_iter().try_for_each(|event| {
            let counts = self.total.pipeline.namespaces.iter().map(|events| events[event as usize]);
            let series = by("namespace", self.config.plan.namespace_ids().zip(counts));
            let name = format!("namespace_{}", event.name());
            match event {
                Event::E2eLost => page.gauge(&name, event.help(), series),
                _ => page.counter(&name, event.help(), series),
            }
        })
    }

    fn rule_metrics(&self, page: &mut Page) -> fmt::Result {
        // Rules with one name share a series.
        let mut rules = BTreeMap::<Labels, RuleCounters>::new();
        let counters = &self.total.pipeline.rules;
        for (rule, counts) in self.config.plan.rules().zip(counters).take(MAX_RULES) {
            let labels = [label("namespace", rule.namespace), label("rule", &rule.name)].concat();
            let sum = rules.entry(labels).or_default();
            (sum.matched, sum.applied) =
                (sum.matched + counts.matched, sum.applied + counts.applied);
        }
        let readings: [Reading<RuleCounters>; 2] = [
            ("rule_matched_packets", "Packets that a rule matched", |rule| rule.matched),
            ("rule_applied_packets", "Packets that a rule gave options", |rule| rule.applied),
        ];
        for (name, help, read) in readings {
            page.counter(name, help, rules.iter().map(|(labels, it)| (labels.clone(), read(it))))?;
        }
        let omitted = counters.len().saturating_sub(MAX_RULES);
        page.gauge("rules_omitted", "Rules that have no series of their own", only(omitted))
    }

    fn export_metrics(&self, page: &mut Page) -> fmt::Result {
        page.counter("reports", "Reports that workers made", only(self.total.pipeline.reports))?;
        let lost = only(self.total.reports_lost());
        page.counter("reports_lost", "Reports that did not reach the control thread", lost)?;
        let targets = |read: fn(&TargetStats) -> u64| {
            by("target", self.exports.iter().map(move |target| (&target.to, read(target))))
        };
        let readings: [Reading<TargetStats>; 5] = [
            ("export_sent_reports", "Reports sent or written to a target", |it| it.sent),
            ("export_skipped_reports", "Reports without a chosen option", |it| it.skipped),
            ("export_shortened_reports", "Reports whose headers were cut short", |it| it.shortened),
            ("export_messages", "IPFIX messages sent", |it| it.messages),
            ("export_bytes", "Octets in those messages", |it| it.octets),
        ];
        for (name, help, read) in readings {
            page.counter(name, help, targets(read))?;
        }
        page.gauge("export_pending_reports", "Reports still to be sent", targets(|it| it.pending))?;
        let losses = self.exports.iter().flat_map(|target| {
            let causes = json!(target.lost_by).as_object().cloned().unwrap_or_default();
            let counts = causes.into_iter().filter_map(|(name, it)| Some((name, it.as_u64()?)));
            within(label("target", &target.to), by("reason", counts))
        });
        page.counter("export_lost_reports", "Reports that did not reach a target", losses)
    }

    fn latency_metrics(&self, page: &mut Page) -> fmt::Result {
        let bounds = BUCKETS_US.into_iter().map(|us| us as f64 / 1e6).chain([f64::INFINITY]);
        let (mut buckets, mut sum) = (Vec::from_iter(bounds.map(|bound| (bound, 0))), 0.0);
        for step in self.latency.iter_recorded() {
            let (ns, count) =
                (self.latency.median_equivalent(step.value_iterated_to()), step.count_at_value());
            buckets[BUCKETS_US.partition_point(|us| us * 1000 < ns)].1 += count;
            sum += ns as f64 / 1e9 * count as f64;
        }
        let help = "For each packet, the time from its burst's receipt to its transmission";
        let mut metric =
            page.0.encode_descriptor("latency_seconds", help, None, MetricType::Histogram)?;
        metric.encode_histogram::<NoLabelSet>(sum, self.latency.len(), &buckets, None)
    }
}

/// Writes one metric after another.
struct Page<'a>(DescriptorEncoder<'a>);

impl Page<'_> {
    fn counter<V: EncodeCounterValue>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels, V)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, MetricType::Counter)?;
        series.into_iter().try_for_each(|(labels, value)| {
            family.encode_family(&labels)?.encode_counter::<NoLabelSet, _, u64>(&value, None)
        })
    }

    fn gauge<V: EncodeGaugeValue>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels, V)>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, MetricType::Gauge)?;
        series
            .into_iter()
            .try_for_each(|(labels, value)| family.encode_family(&labels)?.encode_gauge(&value))
    }
}

fn label(key: &'static str, value: impl Display) -> Labels {
    vec![(key, value.to_string())]
}

/// The one series of a metric without labels.
fn only<V>(value: V) -> [(Labels, V); 1] {
    [(Labels::new(), value)]
}

/// A series for each value of the label `key`.
fn by<V>(
    key: &'static str,
    series: impl IntoIterator<Item = (impl Display, V)>,
) -> impl Iterator<Item = (Labels, V)> {
    series.into_iter().map(move |(name, value)| (label(key, name), value))
}

/// The same series, with `outer` before their own labels.
fn within<V>(
    outer: Labels,
    series: impl Iterator<Item = (Labels, V)>,
) -> impl Iterator<Item = (Labels, V)> {
    series.map(move |(labels, value)| ([outer.clone(), labels].concat(), value))
}
