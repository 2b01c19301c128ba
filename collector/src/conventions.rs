//! What the nodes of a domain agree on and their packets do not say.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use ioam_config::{ByName, CodePoints, CustomField, Legacy, TAI_OFFSET};
use ioam_wire::ipfix::DEFAULT_ENTERPRISE;
use ioam_wire::option::scalable::Position;
use ioam_wire::{Codes, TimeFormat};
use serde::Deserialize;

/// The arguments that both commands have.
#[derive(Debug, clap::Args)]
#[group(id = "conventions")]
pub struct Arguments {
    /// A node's file, for its code points, timestamp formats and operator-defined fields
    #[arg(long, value_name = "NODE.toml")]
    pub(crate) node: Option<PathBuf>,
    /// The enterprise number of the IOAM elements, for exports without type records
    #[arg(long, value_name = "NUMBER", default_value_t = DEFAULT_ENTERPRISE, value_parser = clap::value_parser!(u32).range(1..))]
    enterprise: u32,
}

/// Why a node's file cannot be used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("cannot read {}: {}; give --node the file that ioamd runs with", .0.display(), .1)]
    Read(PathBuf, io::Error),
    #[error("{}: {}", .0.display(), .1.to_string().trim_end())]
    Syntax(PathBuf, Box<toml::de::Error>),
    #[error("{}: the size of field {:?} is not 2, 4, 6 or 8", .0.display(), .1)]
    Size(PathBuf, String),
}

/// The part of a node's file that matters here. All other keys are passed over.
#[derive(Default, Deserialize)]
#[serde(default)]
struct NodeFile {
    node: Node,
    codes: CodePoints,
    namespace: Vec<Namespace>,
}

#[derive(Default, Deserialize)]
struct Node {
    tai_offset: Option<u32>,
}

#[derive(Debug, Deserialize)]
struct Namespace {
    id: u16,
    timestamp: Option<ByName<TimeFormat>>,
    format_2016: Option<Legacy>,
    #[serde(default)]
    custom: Vec<CustomField>,
}

/// How to read a domain's packets and records.
#[derive(Debug)]
pub struct Conventions {
    pub(crate) codes: Codes,
    pub(crate) enterprise: u32,
    /// Nanoseconds in a unit of the 2016 trace's timestamp.
    pub(crate) legacy_unit_ns: u64,
    /// TAI minus UTC, in seconds.
    pub(crate) tai_offset: u32,
    namespaces: BTreeMap<u16, Namespace>,
}

impl Conventions {
    pub(crate) fn load(arguments: &Arguments) -> Result<Self, Error> {
        let file = arguments.node.as_deref().map(read).transpose()?;
        Ok(Self::new(file.unwrap_or_default(), arguments.enterprise))
    }

    fn new(NodeFile { node, codes, namespace }: NodeFile, enterprise: u32) -> Self {
        // Any namespace makes 2016 options be looked for.
        let codes = codes.with_defaults(Some(0));
        let legacy = namespace.iter().find_map(|it| it.format_2016).unwrap_or_default();
        let namespaces = namespace.into_iter().map(|it| (it.id, it)).collect();
        let tai_offset = node.tai_offset.unwrap_or(TAI_OFFSET);
        Self { codes, enterprise, tai_offset, legacy_unit_ns: legacy.time_unit as u64, namespaces }
    }

    /// How the nodes of `namespace` write time.
    pub(crate) fn time_format(&self, namespace: u16) -> TimeFormat {
        let chosen = self.namespaces.get(&namespace).and_then(|it| it.timestamp.as_ref());
        chosen.map_or(TimeFormat::Posix, |format| format.0)
    }

    /// The operator's field at `position` of a scalable trace.
    pub(crate) fn custom(&self, namespace: u16, position: Position) -> Option<&CustomField> {
        let mut fields = self.namespaces.get(&namespace)?.custom.iter();
        fields.find(|field| (field.bitmap, field.bit) == (position.bitmap, position.bit))
    }
}

fn read(path: &Path) -> Result<NodeFile, Error> {
    let text = fs::read_to_string(path).map_err(|error| Error::Read(path.into(), error))?;
    let file: NodeFile =
        toml::from_str(&text).map_err(|error| Error::Syntax(path.into(), error.into()))?;
    let mut fields = file.namespace.iter().flat_map(|it| &it.custom);
    match fields.find(|field| !matches!(field.size, 2 | 4 | 6 | 8)) {
        Some(field) => Err(Error::Size(path.into(), field.name.clone())),
        None => Ok(file),
    }
}
