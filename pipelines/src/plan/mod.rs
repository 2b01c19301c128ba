//! A configuration, checked and compiled into the form that workers read.

mod matcher;
mod namespace;
mod port;
mod rule;

use ioam_wire::Codes;
pub(crate) use namespace::Namespace;
pub(crate) use port::Port;
pub use rule::RuleSummary;
pub(crate) use rule::{Rule, Template};

use crate::config::Settings;
use crate::invalid::{Invalid, each};

/// The most ports of one node.
pub const MAX_PORTS: usize = 32;
const MAX_NAMESPACES: usize = 64;
const MAX_RULES: usize = 65_536;
/// TAI minus UTC since 2017.
const TAI_OFFSET: u32 = 37;

/// What a node is to a namespace, for packets from one port to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Both ports are outside the domain.
    Outside,
    /// The packet enters the domain.
    Encapsulate,
    /// The packet stays inside.
    Transit,
    /// The packet leaves the domain.
    Decapsulate,
}

impl Role {
    #[inline(always)]
    pub(crate) fn is_from_outside(self) -> bool {
        matches!(self, Self::Outside | Self::Encapsulate)
    }
}

/// All that a node does to packets. It never changes, and all workers share it.
#[derive(Debug)]
pub struct Plan {
    pub(crate) node_id: u32,
    pub(crate) node_id_wide: Option<u64>,
    pub(crate) tai_offset: u32,
    pub(crate) codes: Codes,
    pub(crate) ports: Vec<Port>,
    pub(crate) namespaces: Vec<Namespace>,
    pub(crate) rules: Vec<Rule>,
    /// The namespaces that have rules, those with tunnels first: options added inline after
    /// that go into the outer header, where transit nodes see them.
    pub(crate) encapsulating: Vec<usize>,
}

impl Plan {
    /// Checks and compiles `settings`.
    pub fn compile(settings: &Settings) -> Result<Self, Invalid> {
        let node = &settings.node;
        let node_id = Invalid::check_range("node.id", node.id, 0..=(1 << 24) - 1)?;
        if let Some(id) = node.id_wide {
            Invalid::check_range("node.id_wide", id, 0..=(1 << 56) - 1)?;
        }
        if settings.port.is_empty() {
            return Err(Invalid::new("port", "the node has no ports", "add [[port]] tables"));
        }
        let ports = each("port", &settings.port, MAX_PORTS, |i, _| Port::compile(i, settings))?;
        let mut namespaces = each("namespace", &settings.namespace, MAX_NAMESPACES, |i, _| {
            Namespace::compile(i, settings)
        })?;
        let codes = Codes::default();
        let rules = each("encap", &settings.encap, MAX_RULES, |index, rule| {
            Rule::compile(index, rule, &namespaces, &codes)
        })?;
        for rule in &rules {
            namespaces[rule.namespace].rules.push(rule.index);
        }
        let mut encapsulating: Vec<usize> =
            (0..namespaces.len()).filter(|&index| !namespaces[index].rules.is_empty()).collect();
        encapsulating.sort_by_key(|&index| {
            namespaces[index].rules.iter().all(|&rule| rules[rule].tunnel.is_none())
        });
        Ok(Self {
            node_id,
            node_id_wide: node.id_wide,
            tai_offset: node.tai_offset.unwrap_or(TAI_OFFSET),
            codes,
            ports,
            namespaces,
            rules,
            encapsulating,
        })
    }

    /// The node's ID.
    pub fn node_id(&self) -> u32 {
        self.node_id
    }

    /// The port that packets from the port with this index leave by.
    pub fn peer(&self, port: u8) -> Option<u8> {
        self.ports.get(usize::from(port)).map(|port| port.peer)
    }

    /// The IDs of the namespaces, in the order of the configuration.
    pub fn namespace_ids(&self) -> impl Iterator<Item = u16> {
        self.namespaces.iter().map(|namespace| namespace.id)
    }

    /// Each namespace's ID, and the node's role in it for packets from `ingress` to `egress`.
    pub fn roles(&self, ingress: u8, egress: u8) -> impl Iterator<Item = (u16, Role)> {
        self.namespaces.iter().map(move |space| (space.id, space.role(ingress, egress)))
    }

    /// The encapsulation rules, in the order of the configuration.
    pub fn rules(&self) -> impl Iterator<Item = &RuleSummary> {
        self.rules.iter().map(|rule| &rule.summary)
    }

    /// The namespace with this ID, if the node has it.
    #[inline(always)]
    pub(crate) fn namespace(&self, id: u16) -> Option<&Namespace> {
        self.namespaces.iter().find(|namespace| namespace.id == id)
    }
}

/// The error for a key that names a namespace which is not defined.
fn undefined_namespace(key: &str, id: u16) -> Invalid {
    let cure = format!("add a [[namespace]] table with id = {id}");
    Invalid::new(key, format!("namespace {id} is not defined"), cure)
}
