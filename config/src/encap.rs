//! An `[[encap]]` table.

use std::net::Ipv6Addr;

use ioam_wire::carrier::Carrier;
use ioam_wire::option::trace::Field;
use serde::Deserialize;

use crate::values::{ByName, FieldName, Interval, List, Prefix, Protocol, Span, TcpFlag, yes};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Encap {
    pub name: Option<String>,
    pub namespace: u16,
    #[serde(default, rename = "match")]
    pub matches: Match,
    #[serde(default)]
    pub sample: Sample,
    pub carrier: Option<ByName<Carrier>>,
    pub tunnel: Option<Tunnel>,
    /// Whether an MPLS indicator has a flow word.
    #[serde(default)]
    pub flow_word: bool,
    pub trace: Option<Trace>,
    pub pot: Option<PotOption>,
    pub e2e: Option<E2e>,
    pub dex: Option<Dex>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Match {
    pub src: List<Prefix>,
    pub dst: List<Prefix>,
    pub protocol: List<Protocol>,
    pub src_port: List<Span>,
    pub dst_port: List<Span>,
    pub dscp: List<Span>,
    pub vlan: List<Span>,
    /// At least one of these is set.
    pub tcp_flags: List<ByName<TcpFlag>>,
    /// None of these is set.
    pub tcp_flags_clear: List<ByName<TcpFlag>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sample {
    pub every: Option<u32>,
    /// Packets in a row that are taken of `every`.
    pub take: Option<u32>,
    pub probability: Option<f64>,
    pub interval: Option<Interval>,
    pub per: Per,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Per {
    #[default]
    Rule,
    Flow,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tunnel {
    pub src: Ipv6Addr,
    pub dst: Ipv6Addr,
    /// Whether IPv4 packets go into the tunnel too.
    #[serde(default)]
    pub ipv4: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trace {
    #[serde(default)]
    pub kind: TraceKind,
    pub fields: Option<Vec<ByName<FieldName>>>,
    /// The Trace-Type as a number, in place of `fields`.
    #[serde(rename = "type")]
    pub trace_type: Option<u32>,
    /// Names of the namespace's own fields.
    #[serde(default)]
    pub custom: Vec<String>,
    pub hops: Option<usize>,
    /// Room for each node's snapshot data; this node's own by default.
    pub snapshot_octets: Option<usize>,
    /// Asks for the scalable trace even though nothing else needs it.
    #[serde(default)]
    pub scalable: bool,
    pub segment: Option<usize>,
    #[serde(default)]
    pub valid_nodes: bool,
    #[serde(default)]
    pub valid_data: bool,
    pub active: Option<Active>,
    #[serde(default)]
    pub loopback: bool,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum TraceKind {
    #[default]
    Preallocated,
    Incremental,
}

/// Which packet gets the Active flag, and so ends at the domain's edge.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Active {
    /// A copy; the packet itself goes on without options.
    Copy,
    /// The packet, which is a probe.
    Probe,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PotOption {
    pub profile: Parity,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Parity {
    #[default]
    Even,
    Odd,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct E2e {
    /// Bits of the sequence number: 64, 32 or 0.
    pub sequence: Option<u8>,
    pub timestamp: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dex {
    pub fields: Vec<ByName<Field>>,
    #[serde(default = "yes")]
    pub flow_id: bool,
    #[serde(default = "yes")]
    pub sequence: bool,
}
