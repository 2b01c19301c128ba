//! A namespace: which ports face its domain, and what this node writes in it.

use ioam_config::checks::each;
use ioam_config::{self as config, FromOutside, Invalid, Legacy, Settings};
use ioam_routing::{Addresses, Matcher, Rate};
use ioam_wire::TimeFormat;
use ioam_wire::bytes::WORD;
use ioam_wire::option::scalable::{Extended, Position, Type};
use ioam_wire::option::trace::{Field, NO_SNAPSHOT, TraceType};

use super::custom::Custom;
use super::prover::Prover;
use super::role::Role;

/// The most data that a snapshot's length field can state.
const MAX_SNAPSHOT: usize = 255 * WORD;
/// All that the operator's three bitmaps hold.
const MAX_CUSTOM: usize = 3 * 31;
const REPORT_RATE: u32 = 10_000;
const LOOPBACK_RATE: u32 = 1000;

#[derive(Debug)]
pub(crate) struct Namespace {
    pub index: usize,
    pub id: u16,
    /// A bit for each port that faces the inside of the domain.
    inside: u64,
    pub data: Option<u32>,
    pub data_wide: Option<u64>,
    pub time_format: TimeFormat,
    /// As it goes on the wire, header word included.
    pub snapshot: Vec<u8>,
    pub participate: bool,
    pub from_outside: FromOutside,
    /// If only some outer headers are taken off, their destinations.
    pub tunnel_ends: Option<Addresses>,
    /// The fields that this node leaves unpopulated.
    pub withheld: TraceType,
    /// The same for the scalable trace's, a bit for each from the lowest.
    withheld_extended: u16,
    pub budget_ns: Option<u64>,
    pub custom: Vec<Custom>,
    pub pot: Option<Prover>,
    pub legacy: Legacy,
    pub reports_leaving: bool,
    pub tracked: Option<Matcher>,
    pub congestion: Option<u32>,
    pub report_rate: Rate,
    pub dex_rate: Rate,
    pub loopback_rate: Rate,
}

impl Namespace {
    pub(super) fn compile(index: usize, settings: &Settings) -> Result<Self, Invalid> {
        let space = &settings.namespace[index];
        if settings.namespace[..index].iter().any(|other| other.id == space.id) {
            let problem = format!("namespace {} is defined twice", space.id);
            return Err(Invalid::new("id", problem, "merge the two tables, or change one id"));
        }
        let ports = settings.port.iter().enumerate();
        let inside = ports.filter(|(_, port)| port.namespaces.contains(&space.id));
        let snapshot = space.snapshot.as_ref().map(snapshot).transpose();
        let (mut withheld, mut withheld_extended) = (TraceType(0), 0);
        for name in &space.withhold {
            match name.0.0 {
                Type::Base(field) => withheld.0 |= field.mask(),
                Type::Extended(field) => withheld_extended |= 1 << field as u16,
                Type::Other(_) => {}
            }
        }
        let pot = space.pot.as_ref().map(Prover::compile).transpose();
        let tracked = space.report.tracked.as_ref().map(Matcher::compile).transpose();
        Ok(Self {
            index,
            id: space.id,
            inside: inside.fold(0, |bits, (port, _)| bits | 1 << port),
            data: space.data,
            data_wide: space.data_wide,
            time_format: space.timestamp.map_or(TimeFormat::Posix, |format| format.0),
            snapshot: snapshot
                .map_err(|error| error.within("snapshot"))?
                .filter(|_| !withheld.has(Field::Snapshot))
                .unwrap_or(NO_SNAPSHOT.to_vec()),
            participate: space.participate,
            from_outside: space.from_outside,
            tunnel_ends: space
                .tunnel_ends
                .as_deref()
                .filter(|all| !all.is_empty())
                .map(Addresses::new),
            withheld,
            withheld_extended,
            budget_ns: space.budget.map(|budget| budget.ns()),
            custom: each("custom", &space.custom, MAX_CUSTOM, |i, _| {
                Custom::compile(i, &space.custom)
            })?,
            pot: pot.map_err(|error| error.within("pot"))?,
            legacy: space.format_2016.unwrap_or_default(),
            reports_leaving: space.report.leaving.unwrap_or(true),
            tracked: tracked.map_err(|error| error.within("report.tracked"))?,
            congestion: space.report.congestion,
            report_rate: Rate::new(space.report.rate.unwrap_or(REPORT_RATE)),
            dex_rate: Rate::new(space.report.dex_rate.unwrap_or(REPORT_RATE)),
            loopback_rate: Rate::new(space.loopback_rate.unwrap_or(LOOPBACK_RATE)),
        })
    }

    /// Whether some packets are reported wherever they pass.
    #[inline(always)]
    pub fn is_watched(&self) -> bool {
        self.tracked.is_some() || self.congestion.is_some()
    }

    /// Whether no packet that leaves the domain here is ever reported.
    #[inline(always)]
    pub fn is_silent(&self, reporting: bool) -> bool {
        !reporting || !self.reports_leaving && self.pot.is_none() && !self.is_watched()
    }

    #[inline(always)]
    pub fn withholds(&self, field: Extended) -> bool {
        self.withheld_extended >> field as u16 & 1 != 0
    }

    #[inline]
    pub fn custom_at(&self, position: Position) -> Option<&Custom> {
        self.custom.iter().find(|field| field.position == position)
    }

    /// The size of one of the operator's fields, if the node knows it.
    #[inline]
    pub fn custom_size(&self, position: Position) -> Option<usize> {
        self.custom_at(position).map(|field| field.size)
    }

    /// Whether the port with this index faces the inside of the domain.
    #[inline(always)]
    pub fn is_inside(&self, port: u8) -> bool {
        self.inside.wrapping_shr(port.into()) & 1 != 0
    }

    pub fn has_inside_port(&self) -> bool {
        self.inside != 0
    }

    #[inline(always)]
    pub fn role(&self, ingress: u8, egress: u8) -> Role {
        match (self.is_inside(ingress), self.is_inside(egress)) {
            (false, false) => Role::Outside,
            (false, true) => Role::Encapsulate,
            (true, true) => Role::Transit,
            (true, false) => Role::Decapsulate,
        }
    }
}

fn snapshot(snapshot: &config::Snapshot) -> Result<Vec<u8>, Invalid> {
    // All ones means "no schema".
    let schema = Invalid::check_range("schema", snapshot.schema, 0..=0xff_fffe)?;
    let (key, mut data) = match (&snapshot.text, &snapshot.hex) {
        (Some(text), None) => ("text", text.as_bytes().to_vec()),
        (None, Some(digits)) => ("hex", from_hex(digits)?),
        _ => return Err(Invalid::new("", "a snapshot has one value", "give either text or hex")),
    };
    if data.len() > MAX_SNAPSHOT {
        let problem = format!("the snapshot is {} octets long", data.len());
        return Err(Invalid::new(key, problem, format!("shorten it to {MAX_SNAPSHOT} or fewer")));
    }
    data.resize(data.len().next_multiple_of(WORD), 0);
    let header = ((data.len() / WORD) as u32) << 24 | schema;
    Ok([&header.to_be_bytes(), data.as_slice()].concat())
}

fn from_hex(text: &str) -> Result<Vec<u8>, Invalid> {
    let digits = text.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_digit(16));
    let digits = digits.collect::<Option<Vec<u32>>>().filter(|all| all.len().is_multiple_of(2));
    let digits = digits.ok_or_else(|| {
        Invalid::new("hex", "this is not hexadecimal data", "write two digits for each octet")
    })?;
    Ok(digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect())
}
