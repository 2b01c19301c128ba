//! A snapshot of the analysis. Its fields are the keys of `--stats` and of the web page's data.

use std::collections::BTreeMap;

use serde::Serialize;

use super::analysis::delay::Percentiles;
use super::analysis::paths::Step;
use super::analysis::topology::LinkKey;
use super::counts::Counts;
use super::packet::{Namespace, Stretch};

#[derive(Serialize)]
pub struct Summary {
    #[serde(flatten)]
    pub counts: Counts,
    pub records_missed: u64,
    pub exporters: usize,
    pub flows: usize,
    pub open_joins: u64,
    pub findings: Vec<Finding>,
    pub namespaces: Vec<NamespaceRow>,
    pub nodes: Vec<NodeRow>,
    pub links: Vec<LinkRow>,
    pub paths: Vec<PathRow>,
    pub losses: Vec<LossRow>,
    pub drops: Vec<DropRow>,
}

#[derive(Serialize)]
pub struct Finding {
    pub kind: &'static str,
    pub text: String,
}

#[derive(Serialize)]
pub struct NamespaceRow {
    pub namespace: Namespace,
    pub packets: BTreeMap<&'static str, u64>,
    pub with_gaps: u64,
    pub path_changes: u64,
    pub missing: u64,
    pub reordered: u64,
    pub duplicates: u64,
    pub pot: BTreeMap<&'static str, u64>,
    pub delay_ns: Option<Percentiles>,
}

#[derive(Serialize)]
pub struct NodeRow {
    pub namespace: Namespace,
    pub node_id: u64,
    pub packets: u64,
    pub declined: u64,
    pub congested: u64,
    pub queue_depth_max: Option<u32>,
    pub transit_delay_ns: Option<Percentiles>,
}

#[derive(Serialize)]
pub struct LinkRow {
    #[serde(flatten)]
    pub key: LinkKey,
    pub egress: Option<u32>,
    pub ingress: Option<u32>,
    pub packets: u64,
    pub delay_ns: Option<Percentiles>,
    /// Whether the clock at either end has been found to disagree with a neighbour's.
    pub skew_suspected: bool,
}

impl LinkRow {
    pub fn median(&self) -> Option<u64> {
        self.delay_ns?.p50
    }
}

#[derive(Serialize)]
pub struct PathRow {
    pub namespace: Namespace,
    pub nodes: Vec<Option<u64>>,
    pub packets: u64,
    pub flows: u64,
}

#[derive(Serialize)]
pub struct LossRow {
    pub namespace: Namespace,
    #[serde(flatten)]
    pub stretch: Stretch,
    pub packets: u64,
}

#[derive(Serialize)]
pub struct DropRow {
    pub namespace: Namespace,
    pub node_id: u32,
    pub forwarding_status: u8,
    pub packets: u64,
}

pub fn node_ids(steps: &[Step]) -> Vec<Option<u64>> {
    steps.iter().map(|step| step.map(|id| id.get())).collect()
}
