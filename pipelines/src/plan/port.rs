//! Ports, as packet logic sees them.

use ioam_config::checks::{port_named, undefined_namespace};
use ioam_config::{Invalid, Settings};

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
    /// `None` if it routes.
    pub peer: Option<u8>,
    pub mtu: usize,
    /// A bit for each namespace whose inside it faces.
    pub inside: u64,
    /// The same for those that have rules, in the order that rules are applied in.
    pub leads_into: u64,
    /// The same for ports that face the same domains.
    pub side: u8,
}

impl Port {
    /// A bit for each rule set whose domain a packet enters on its way from this port to `egress`.
    #[inline(always)]
    pub fn enters(&self, egress: &Self) -> u64 {
        egress.leads_into & !self.leads_into
    }

    /// Where packets go that are for the node itself, or have no route. It is outside all domains.
    pub const NONE: Self = Self {
        index: 63,
        id: u16::MAX,
        id_wide: u32::MAX,
        interface: 0,
        peer: None,
        mtu: 0,
        inside: 0,
        leads_into: 0,
        side: 63,
    };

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
            ..Self::NONE
        })
    }
}

/// The port that this one names as its peer or, failing that, the one that names this one.
fn peer(index: usize, settings: &Settings) -> Result<Option<u8>, Invalid> {
    let (port, ports) = (&settings.port[index], &settings.port);
    let peer = match &port.peer {
        Some(name) => Some(port_named("peer", name, ports)?),
        None => ports.iter().position(|other| other.peer.as_ref() == Some(&port.name)),
    };
    match (peer, port.addresses.is_empty()) {
        (None, true) => {
            let problem = format!("packets from port {:?} have nowhere to go", port.name);
            let cure =
                "set peer to the name of the port that they leave by, or addresses to route them";
            Err(Invalid::new("", problem, cure))
        }
        (Some(peer), false) => {
            let problem = format!("port {:?} is paired with {:?}", port.name, ports[peer].name);
            Err(Invalid::new("addresses", problem, "give a port either addresses or a peer"))
        }
        _ => Ok(peer.map(|peer| peer as u8)),
    }
}
