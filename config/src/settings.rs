//! The settings that decide what happens to packets, and the small tables among them.

use ioam_wire::Codes;
use serde::Deserialize;

use crate::encap::Encap;
use crate::namespace::Namespace;
use crate::routing::{Label, Neighbour, Policy, Route};
use crate::values::{Interval, List, Mac, Prefix};

/// TAI minus UTC in seconds, since 2017: the default of `node.tai_offset`.
#[doc(hidden)]
pub const TAI_OFFSET: u32 = 37;

/// The tables that a node's plan is compiled from.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub node: Node,
    #[serde(default)]
    pub codes: CodePoints,
    pub shedding: Option<Shedding>,
    #[serde(default)]
    pub port: Vec<Port>,
    #[serde(default)]
    pub namespace: Vec<Namespace>,
    #[serde(default)]
    pub encap: Vec<Encap>,
    #[serde(default)]
    pub route: Vec<Route>,
    #[serde(default)]
    pub neighbour: Vec<Neighbour>,
    #[serde(default)]
    pub label: Vec<Label>,
    #[serde(default)]
    pub policy: Vec<Policy>,
    #[serde(skip)]
    pub export: ExportNeeds,
}

/// What the export targets mean for packets.
#[derive(Clone, Debug, Default)]
pub struct ExportNeeds {
    /// The most octets of payload that any target wants.
    pub payload: usize,
    /// The collectors' ports, by which export traffic is known.
    pub ports: Vec<u16>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub id: u32,
    pub id_wide: Option<u64>,
    /// TAI minus UTC in seconds, for PTP timestamps.
    pub tai_offset: Option<u32>,
    /// Flows that each worker keeps state for.
    pub flows: Option<usize>,
    /// ICMP errors a second, for each worker.
    pub icmp_rate: Option<u32>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CodePoints {
    pub scalable_preallocated: Option<u8>,
    pub scalable_incremental: Option<u8>,
    pub ipv4_option: Option<u8>,
    pub mpls_labels: Option<[u32; 4]>,
    pub mpls_ordinary: Option<OrdinaryLabel>,
    pub vxlan_gpe_port: Option<u16>,
    pub vxlan_gpe_protocol: Option<u8>,
    pub geneve_port: Option<u16>,
    pub geneve_class: Option<u16>,
    pub ether_type: Option<u16>,
    pub types_2016: Option<[u8; 3]>,
}

impl CodePoints {
    /// The chosen code points, unchecked, and the defaults of all others.
    #[doc(hidden)]
    pub fn with_defaults(&self, legacy_namespace: Option<u16>) -> Codes {
        let default = Codes::default();
        Codes {
            scalable_preallocated: self
                .scalable_preallocated
                .unwrap_or(default.scalable_preallocated),
            scalable_incremental: self.scalable_incremental.unwrap_or(default.scalable_incremental),
            ipv4_option: self.ipv4_option.unwrap_or(default.ipv4_option),
            mpls_labels: self.mpls_labels.unwrap_or(default.mpls_labels),
            mpls_ordinary: self.mpls_ordinary.map(|ordinary| (ordinary.label, ordinary.flow_word)),
            vxlan_gpe_port: self.vxlan_gpe_port.unwrap_or(default.vxlan_gpe_port),
            vxlan_gpe_protocol: self.vxlan_gpe_protocol.unwrap_or(default.vxlan_gpe_protocol),
            geneve_port: self.geneve_port.unwrap_or(default.geneve_port),
            geneve_class: self.geneve_class.unwrap_or(default.geneve_class),
            ether_type: self.ether_type.unwrap_or(default.ether_type),
            legacy_types: self.types_2016.unwrap_or(default.legacy_types),
            legacy_namespace,
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OrdinaryLabel {
    pub label: u32,
    #[serde(default)]
    pub flow_word: bool,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Shedding {
    /// Packets in a row that arrive in full bursts before the worker counts as behind.
    pub backlog: Option<u32>,
    /// How long the load has to be bearable before shedding ends.
    pub hold: Option<Interval>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Port {
    pub name: String,
    pub device: String,
    pub id: Option<u16>,
    pub id_wide: Option<u32>,
    pub peer: Option<String>,
    #[serde(default)]
    pub addresses: List<Prefix>,
    pub mac: Option<Mac>,
    #[serde(default)]
    pub namespaces: Vec<u16>,
    #[serde(default = "default_mtu")]
    pub mtu: u16,
}

fn default_mtu() -> u16 {
    1500
}
