//! Makes a [`Summary`] of the collector's state.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::analysis::delay::Delays;
use super::analysis::paths;
use super::analysis::topology::LinkKey;
use super::analysis::{Analysis, Totals};
use super::collector::Collector;
use super::findings;
use super::packet::{Namespace, Outcome, Proof};
use super::summary::{
    DropRow, LinkRow, LossRow, NamespaceRow, NodeRow, PathRow, Summary, node_ids,
};

/// The most paths that are listed, the busiest first.
const MAX_PATHS: usize = 100;

pub fn summarize(collector: &Collector) -> Summary {
    let analysis = &collector.analysis;
    let drop = |(&(namespace, node_id, forwarding_status), &packets)| DropRow {
        namespace,
        node_id,
        forwarding_status,
        packets,
    };
    let mut summary = Summary {
        counts: collector.counts(),
        records_missed: collector.tally.records_missed,
        exporters: collector.tally.exporters,
        flows: analysis.flows.entries.len(),
        open_joins: collector.joins.open,
        findings: Vec::new(),
        namespaces: analysis.namespaces.entries.iter().map(namespace).collect(),
        nodes: nodes(analysis),
        links: links(analysis),
        paths: busiest_paths(analysis),
        losses: losses(analysis),
        drops: analysis.drops.entries.iter().map(drop).collect(),
    };
    summary.namespaces.sort_by_key(|row| row.namespace);
    summary.drops.sort_by_key(|row| Reverse(row.packets));
    summary.findings = findings::of(&summary, collector.tally.last_discard);
    summary
}

fn namespace((&namespace, totals): (&Namespace, &Totals)) -> NamespaceRow {
    NamespaceRow {
        namespace,
        packets: Outcome::ALL.map(Outcome::name).into_iter().zip(totals.outcomes).collect(),
        with_gaps: totals.with_gaps,
        path_changes: totals.path_changes,
        missing: totals.missing,
        reordered: totals.reordered,
        duplicates: totals.duplicates,
        pot: Proof::ALL.map(Proof::name).into_iter().zip(totals.proofs).collect(),
        delay_ns: totals.delays.percentiles(),
    }
}

fn nodes(analysis: &Analysis) -> Vec<NodeRow> {
    let rows =
        analysis.topology.nodes.entries.iter().map(|(&(namespace, node_id), node)| NodeRow {
            namespace,
            node_id,
            packets: node.packets,
            declined: node.declined,
            congested: node.congested,
            queue_depth_max: node.queue_max,
            transit_delay_ns: node.transit.percentiles(),
        });
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by_key(|row| (row.namespace, row.node_id));
    rows
}

fn links(analysis: &Analysis) -> Vec<LinkRow> {
    let links = &analysis.topology.links.entries;
    let ends = |key: &LinkKey| [(key.namespace, key.from), (key.namespace, key.to)];
    let is_skewed = |delays: &Delays| delays.negative > 0;
    let skewed = links.iter().filter(|(_, link)| is_skewed(&link.delays));
    let suspects: BTreeSet<_> = skewed.flat_map(|(key, _)| ends(key)).collect();
    let rows = links.iter().map(|(&key, link)| LinkRow {
        key,
        egress: link.egress,
        ingress: link.ingress,
        packets: link.packets,
        delay_ns: link.delays.percentiles(),
        skew_suspected: ends(&key).iter().any(|end| suspects.contains(end)),
    });
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by_key(|row| row.key);
    rows
}

fn busiest_paths(analysis: &Analysis) -> Vec<PathRow> {
    let mut all: Vec<_> = analysis.paths.0.entries.iter().collect();
    all.sort_by_key(|(_, path)| Reverse(path.packets));
    let rows = all.into_iter().take(MAX_PATHS).map(|(key, path)| PathRow {
        namespace: key.0,
        nodes: node_ids(&key.1),
        packets: path.packets,
        flows: path.flows,
    });
    rows.collect()
}

/// The losses that reports locate, and those that only sequence numbers show. These lie before
/// the first node that would have reported the packet.
pub fn losses(analysis: &Analysis) -> Vec<LossRow> {
    let mut all: BTreeMap<_, _> = analysis.losses.entries.iter().map(|(&k, &v)| (k, v)).collect();
    for (key, path) in analysis.paths.0.entries.iter().filter(|(_, path)| path.unreported() > 0) {
        let stretch = paths::stretch(&key.1, 0, path.first_report);
        *all.entry((key.0, stretch)).or_default() += path.unreported();
    }
    let row = |((namespace, stretch), packets)| LossRow { namespace, stretch, packets };
    let mut rows: Vec<_> = all.into_iter().map(row).collect();
    rows.sort_by_key(|row| Reverse(row.packets));
    rows.truncate(super::analysis::MAX_PLACES);
    rows
}
