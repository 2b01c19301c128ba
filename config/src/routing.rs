//! The tables of a node that routes.

use std::net::IpAddr;

use serde::Deserialize;

use crate::encap::Match;
use crate::values::{List, Mac, Prefix};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub to: Prefix,
    pub via: List<IpAddr>,
    /// The port of a link-local `via`.
    pub port: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Neighbour {
    pub address: IpAddr,
    pub mac: Mac,
    pub port: Option<String>,
}

/// What to do with an MPLS packet that has `label` on top: swap it, or else pop it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Label {
    pub label: u32,
    pub swap: Option<u32>,
    /// Without it the label is this node's own, and what is under it decides.
    #[serde(default)]
    pub via: List<IpAddr>,
    pub port: Option<String>,
    /// Whether the next hop can remove an IOAM indicator that a pop leaves on top.
    #[serde(default)]
    pub next_removes_ioam: bool,
}

/// Sends the IP packets that match along a segment list.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    #[serde(default, rename = "match")]
    pub matches: Match,
    pub segments: List<u32>,
    pub path_segment: Option<u32>,
    pub via: List<IpAddr>,
    pub port: Option<String>,
}
