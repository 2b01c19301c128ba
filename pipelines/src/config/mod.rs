//! The settings that decide what happens to packets, as the configuration file spells them.
//!
//! docs/configuration.md describes each key.

#![allow(missing_docs)]

mod values;

use std::net::Ipv6Addr;

use ioam_wire::TimeFormat;
use ioam_wire::carrier::Carrier;
use ioam_wire::option::trace::Field;
use serde::Deserialize;
pub use values::{ByName, List, Prefix, Protocol, Span, TcpFlag};

/// The tables that a [`Plan`](crate::Plan) is compiled from.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub node: Node,
    #[serde(default)]
    pub port: Vec<Port>,
    #[serde(default)]
    pub namespace: Vec<Namespace>,
    #[serde(default)]
    pub encap: Vec<Encap>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub id: u32,
    pub id_wide: Option<u64>,
    /// TAI minus UTC in seconds, for PTP timestamps.
    pub tai_offset: Option<u32>,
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
    pub namespaces: Vec<u16>,
    #[serde(default = "default_mtu")]
    pub mtu: u16,
}

fn default_mtu() -> u16 {
    1500
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Namespace {
    pub id: u16,
    pub data: Option<u32>,
    pub data_wide: Option<u64>,
    pub timestamp: Option<ByName<TimeFormat>>,
    pub snapshot: Option<Snapshot>,
    #[serde(default = "yes")]
    pub participate: bool,
    #[serde(default)]
    pub from_outside: FromOutside,
    /// If given, only outer headers with these destinations are taken off.
    pub tunnel_ends: Option<List<Prefix>>,
}

fn yes() -> bool {
    true
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Snapshot {
    pub schema: u32,
    pub text: Option<String>,
    pub hex: Option<String>,
}

/// What to do with a packet that brings a namespace's options into its domain.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum FromOutside {
    #[default]
    Drop,
    Strip,
}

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
    pub trace: Option<Trace>,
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
    pub fields: Option<Vec<ByName<Field>>>,
    /// The Trace-Type as a number, in place of `fields`.
    #[serde(rename = "type")]
    pub trace_type: Option<u32>,
    pub hops: Option<usize>,
    /// Room for each node's snapshot data; this node's own by default.
    pub snapshot_octets: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum TraceKind {
    #[default]
    Preallocated,
    Incremental,
}
