//! Ports, as packet logic sees them.

use super::undefined_namespace;
use crate::Invalid;
use crate::config::Settings;

/// The least MTU of IPv4.
const MIN_MTU: u16 = 68;

#[derive(Debug)]
pub(crate) struct Port {
    pub index: u8,
    /// All ones if not configured.
    pub id: u16,
    /// All ones if not configured.
    pub id_wide: u32,
    /// What reports call the port: its ID, its wide ID, or its place in the file from 1.
    pub interface: u32,
    pub peer: u8,
    pub mtu: usize,
}

impl Port {
    pub(super) fn compile(index: usize, settings: &Settings) -> Result<Self, Invalid> {
        let (port, earlier) = (&settings.port[index], &settings.port[..index]);
        if port.name.is_empty() || port.name.contains(char::is_control) {
            let problem = format!("{:?} is not a name", port.name);
            return Err(Invalid::new("name", problem, "use printable text such as \"west\""));
        }
        if earlier.iter().any(|other| other.name == port.name) {
            let problem = format!("two ports are named {:?}", port.name);
            return Err(Invalid::new("name", problem, "rename one of them"));
        }
        let is_defined = |id: &u16| settings.namespace.iter().any(|space| space.id == *id);
        if let Some(&id) = port.namespaces.iter().find(|id| !is_defined(id)) {
            return Err(undefined_namespace("namespaces", id));
        }
        Ok(Self {
            index: index as u8,
            id: port.id.unwrap_or(u16::MAX),
            id_wide: port.id_wide.unwrap_or(u32::MAX),
            interface: port.id.map(u32::from).or(port.id_wide).unwrap_or(index as u32 + 1),
            peer: peer(index, settings)?,
            mtu: Invalid::check_range("mtu", port.mtu, MIN_MTU..=u16::MAX)?.into(),
        })
    }
}

/// The port that this one names as its peer or, failing that, the one that names this one.
fn peer(index: usize, settings: &Settings) -> Result<u8, Invalid> {
    let (port, ports) = (&settings.port[index], &settings.port);
    let found = match &port.peer {
        Some(name) => ports.iter().position(|other| other.name == *name).ok_or_else(|| {
            let names: Vec<&str> = ports.iter().map(|other| other.name.as_str()).collect();
            let cure = format!("name one of: {}", names.join(", "));
            Invalid::new("peer", format!("there is no port {name:?}"), cure)
        }),
        None => ports.iter().position(|other| other.peer.as_ref() == Some(&port.name)).ok_or_else(
            || {
                let problem = format!("packets from port {:?} have nowhere to go", port.name);
                Invalid::new("", problem, "set peer to the name of the port that they leave by")
            },
        ),
    };
    found.map(|peer| peer as u8)
}
