//! A namespace: which ports face its domain, and what this node writes in it.

use ioam_wire::TimeFormat;
use ioam_wire::bytes::WORD;
use ioam_wire::option::trace::NO_SNAPSHOT;

use super::Role;
use super::matcher::Addresses;
use crate::Invalid;
use crate::config::{self, FromOutside, Settings};

/// The most data that a snapshot's length field can state.
const MAX_SNAPSHOT: usize = 255 * WORD;

#[derive(Debug)]
pub(crate) struct Namespace {
    pub index: usize,
    pub id: u16,
    /// A bit for each port that faces the inside of the domain.
    inside: u32,
    pub data: Option<u32>,
    pub data_wide: Option<u64>,
    pub time_format: TimeFormat,
    /// As it goes on the wire, header word included.
    pub snapshot: Vec<u8>,
    pub participate: bool,
    pub from_outside: FromOutside,
    pub tunnel_ends: Addresses,
    /// Indices of its encapsulation rules.
    pub rules: Vec<usize>,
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
        Ok(Self {
            index,
            id: space.id,
            inside: inside.fold(0, |bits, (port, _)| bits | 1 << port),
            data: space.data,
            data_wide: space.data_wide,
            time_format: space.timestamp.map_or(TimeFormat::Posix, |format| format.0),
            snapshot: snapshot.map_err(|e| e.within("snapshot"))?.unwrap_or(NO_SNAPSHOT.to_vec()),
            participate: space.participate,
            from_outside: space.from_outside,
            tunnel_ends: Addresses::new(space.tunnel_ends.as_deref().unwrap_or_default()),
            rules: Vec::new(),
        })
    }

    pub fn has_inside_port(&self) -> bool {
        self.inside != 0
    }

    #[inline(always)]
    pub fn role(&self, ingress: u8, egress: u8) -> Role {
        let is_inside = |port: u8| self.inside.wrapping_shr(port.into()) & 1 != 0;
        match (is_inside(ingress), is_inside(egress)) {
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
