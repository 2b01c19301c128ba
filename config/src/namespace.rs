//! A `[[namespace]]` table.

use std::fmt;
use std::path::PathBuf;

use ioam_wire::TimeFormat;
use serde::Deserialize;

use crate::encap::Match;
use crate::values::{ByName, FieldName, Interval, List, Prefix, yes};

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
    pub withhold: Vec<ByName<FieldName>>,
    #[serde(default)]
    pub from_outside: FromOutside,
    /// If given, only outer headers with these destinations are taken off.
    pub tunnel_ends: Option<List<Prefix>>,
    /// The time that a packet may take through the domain.
    pub budget: Option<Interval>,
    #[serde(default)]
    pub custom: Vec<CustomField>,
    pub pot: Option<Pot>,
    pub format_2016: Option<Legacy>,
    #[serde(default)]
    pub report: Reporting,
    /// Loopback copies a second, for each worker.
    pub loopback_rate: Option<u32>,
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

/// A data type of the operator's in the scalable trace.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CustomField {
    pub name: String,
    pub bitmap: u8,
    pub bit: u8,
    pub size: usize,
    pub value: Option<i64>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pot {
    /// The file with the secrets.
    pub profiles: PathBuf,
    #[serde(default)]
    pub on_failure: OnFailure,
    pub replay_window: Option<usize>,
    /// The even and the odd profile, which whoever reads the configuration takes from that file.
    #[serde(skip)]
    pub secrets: [Option<Profile>; 2],
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    Count,
    #[default]
    Export,
    Drop,
}

/// One node's secrets for one path.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Profile {
    pub prime: u64,
    pub share: u64,
    /// The public polynomial at this node, without its constant term.
    pub polynomial: u64,
    /// The Lagrange constant.
    pub lpc: u64,
    /// Only the verifier has it.
    pub secret: Option<u64>,
    /// The masks of ordered POT, over PktID and Cumulative; zero for none.
    pub upstream_mask: u128,
    pub downstream_mask: u128,
}

impl fmt::Debug for Profile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Profile").finish_non_exhaustive()
    }
}

/// How the namespace speaks the 2016 format.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Legacy {
    pub dialect: Dialect,
    pub time_unit: TimeUnit,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    #[default]
    Draft,
    Vpp,
}

/// Each member's value is its nanoseconds.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum TimeUnit {
    S = 1_000_000_000,
    Ms = 1_000_000,
    #[default]
    Us = 1_000,
    Ns = 1,
}

/// Which packets are reported.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Reporting {
    /// Whether every packet that leaves the domain is.
    pub leaving: Option<bool>,
    pub tracked: Option<Match>,
    /// The depth of a queue that counts as congestion.
    pub congestion: Option<u32>,
    /// Drop, congestion and tracked-flow reports a second, for each worker.
    pub rate: Option<u32>,
    /// Direct exports a second, for each worker.
    pub dex_rate: Option<u32>,
}
