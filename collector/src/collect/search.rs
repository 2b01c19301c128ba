//! Finds flows, and shows each with its path.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::Serialize;

use super::analysis::flows::{Flow, OWN_DELAYS};
use super::analysis::paths::Paths;
use super::collector::Shared;
use super::packet::{FlowKey, Namespace};
use super::summary::node_ids;
use crate::decode::item::{PROTOCOLS, Time};

const MAX_TERMS: usize = 8;
const MAX_RESULTS: usize = 50;
/// The flows that are looked at before the listeners get their turn.
const STRIDE: usize = 8192;

enum Term {
    Prefix(IpNet),
    Port(u16),
    Protocol(u8),
    Node(u64),
    Namespace(u16),
    Lost,
    Changed,
}

impl Term {
    fn parse(word: &str) -> Option<Self> {
        let protocol = PROTOCOLS.iter().find(|(_, name)| name.eq_ignore_ascii_case(word));
        Some(match word.split_once(':') {
            Some(("node", id)) => Self::Node(id.parse().ok()?),
            Some(("namespace", id)) => Self::Namespace(id.parse().ok()?),
            _ if word == "lost" => Self::Lost,
            _ if word == "changed" => Self::Changed,
            _ => (protocol.map(|&(number, _)| Self::Protocol(number)))
                .or(word.parse().ok().map(Self::Port))
                .or(word.parse().ok().map(Self::Prefix))
                .or(word.parse::<IpAddr>().ok().map(|address| Self::Prefix(address.into())))?,
        })
    }

    fn matches(&self, key: &FlowKey, flow: &Flow, paths: &Paths) -> bool {
        match *self {
            Self::Prefix(prefix) => {
                let (source, destination) = key.addresses();
                prefix.contains(&source) || prefix.contains(&destination)
            }
            Self::Port(port) => key.ports.is_some_and(|(from, to)| from == port || to == port),
            Self::Protocol(number) => key.protocol == number,
            Self::Node(id) => paths.steps(flow.path).iter().flatten().any(|it| it.get() == id),
            Self::Namespace(id) => key.namespace == Some(id),
            Self::Lost => losses(flow) > 0,
            Self::Changed => flow.path_changes > 0,
        }
    }
}

/// Sequence numbers and reports tell of the same packets.
fn losses(flow: &Flow) -> u32 {
    flow.missing.max(flow.lost.saturating_add(flow.dropped))
}

#[derive(Serialize)]
pub struct Found {
    matches: usize,
    flows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    flow: FlowKey,
    name: String,
    namespace: Namespace,
    packets: u64,
    lost: u32,
    reordered: u32,
    duplicates: u32,
    pot_failed: u32,
    path_changes: u32,
    path: Vec<Option<u64>>,
    /// These two are of its latest packet.
    delay_ns: Option<i64>,
    link_delays_ns: Vec<Option<i64>>,
    earlier_paths: Vec<EarlierPath>,
}

#[derive(Serialize)]
struct EarlierPath {
    until: Time,
    path: Vec<Option<u64>>,
}

impl Row {
    fn of(key: &FlowKey, flow: &Flow, paths: &Paths) -> Self {
        let nanos = |&delay: &f32| (!delay.is_nan()).then_some(delay as i64);
        let path = node_ids(paths.steps(flow.path));
        let earlier =
            |(id, time)| EarlierPath { until: Time(time), path: node_ids(paths.steps(Some(id))) };
        Self {
            flow: *key,
            name: key.to_string(),
            namespace: key.namespace,
            packets: flow.packets,
            lost: losses(flow),
            reordered: flow.reordered,
            duplicates: flow.duplicates,
            pot_failed: flow.pot_failed,
            path_changes: flow.path_changes,
            delay_ns: nanos(&flow.delay),
            link_delays_ns: flow.link_delays[..path.len().min(OWN_DELAYS)]
                .iter()
                .map(nanos)
                .collect(),
            path,
            earlier_paths: flow.history().map(earlier).collect(),
        }
    }
}

/// The flows that match every word of `query`: those with the most loss, then the busiest.
pub fn search(collector: &Shared, query: &str) -> Result<Found, String> {
    let term = |word| {
        let cure =
            "an address, a prefix, a port, a protocol, node:ID, namespace:ID, lost or changed";
        Term::parse(word).ok_or_else(|| format!("{word:?} is not {cure}"))
    };
    let terms: Vec<Term> = query.split_whitespace().map(term).collect::<Result<_, _>>()?;
    if terms.len() > MAX_TERMS {
        return Err(format!("a search has at most {MAX_TERMS} words"));
    }
    let (mut best, mut matches) = (BinaryHeap::new(), 0);
    for start in (0..).step_by(STRIDE) {
        // Without the pause, this thread would win the lock back before a listener wakes.
        std::thread::sleep(std::time::Duration::from_micros(50));
        let analysis = &collector.lock().analysis;
        let flows = &analysis.flows.entries;
        let Some(stride) = flows.get(start..flows.len().min(start + STRIDE)) else { break };
        for (index, (key, flow)) in (start..).zip(stride) {
            if terms.iter().all(|term| term.matches(key, flow, &analysis.paths)) {
                matches += 1;
                let rank = (Reverse((losses(flow), flow.packets)), index);
                if best.len() < MAX_RESULTS {
                    best.push(rank);
                } else if let Some(mut worst) = best.peek_mut().filter(|worst| rank < **worst) {
                    *worst = rank;
                }
            }
        }
    }
    let analysis = &collector.lock().analysis;
    let row = |(_, index)| {
        let (key, flow) = analysis.flows.entries.get(index)?;
        Some(Row::of(key, flow, &analysis.paths))
    };
    Ok(Found { matches, flows: best.into_sorted_vec().into_iter().filter_map(row).collect() })
}
