//! The whole plan of a node.

use std::sync::Arc;

use ioam_config::checks::{each, undefined_field, undefined_namespace};
use ioam_config::{self as config, ExportNeeds, Invalid, Settings, TAI_OFFSET};
use ioam_routing::Router;
use ioam_wire::Codes;

use super::block::Blocks;
use super::codes;
use super::namespace::Namespace;
use super::port::Port;
use super::role::Role;
use super::rule::{Rule, RuleSummary};
use super::rule_set::RuleSet;

/// The most ports of one node.
pub const MAX_PORTS: usize = 32;
const MAX_NAMESPACES: usize = 64;
const MAX_RULES: usize = 65_536;
const DEFAULT_FLOWS: usize = 1 << 17;
const MAX_FLOWS: usize = 1 << 26;

const DEFAULT_BACKLOG: u32 = 512;
const DEFAULT_HOLD_NS: u64 = 100_000_000;

/// When a worker sheds telemetry.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shedding {
    pub backlog: u64,
    pub hold_ns: u64,
}

impl Shedding {
    fn new(settings: &config::Shedding) -> Self {
        Self {
            backlog: settings.backlog.unwrap_or(DEFAULT_BACKLOG).into(),
            hold_ns: settings.hold.map_or(DEFAULT_HOLD_NS, |hold| hold.ns()),
        }
    }
}

/// All that a node does to packets. All workers share it.
///
/// Only neighbours, the ports' MAC addresses and the operator's fields change after compiling.
#[derive(Debug)]
pub struct Plan {
    pub(crate) node_id: u32,
    pub(crate) node_id_wide: Option<u64>,
    pub(crate) tai_offset: u32,
    flows: usize,
    pub(crate) codes: Codes,
    pub(crate) shedding: Option<Shedding>,
    pub(crate) export: ExportNeeds,
    pub(crate) ports: Vec<Port>,
    pub(crate) namespaces: Vec<Namespace>,
    pub(crate) rules: Vec<Arc<Rule>>,
    /// The namespaces' rules, those with tunnels first: options added inline after
    /// that go into the outer header, where transit nodes see them.
    pub(crate) rule_sets: Vec<RuleSet>,
    /// Whether any namespace reports packets in transit.
    pub(crate) is_watching: bool,
    pub(crate) router: Router,
}

impl Plan {
    /// Checks and compiles `settings`.
    pub fn compile(settings: &Settings) -> Result<Self, Invalid> {
        let node = &settings.node;
        let node_id = Invalid::check_range("node.id", node.id, 0..=(1 << 24) - 1)?;
        if let Some(id) = node.id_wide {
            Invalid::check_range("node.id_wide", id, 0..=(1 << 56) - 1)?;
        }
        let flows = node.flows.unwrap_or(DEFAULT_FLOWS);
        if settings.port.is_empty() {
            return Err(Invalid::new("port", "the node has no ports", "add [[port]] tables"));
        }
        let mut ports = each("port", &settings.port, MAX_PORTS, |i, _| Port::compile(i, settings))?;
        let namespaces = each("namespace", &settings.namespace, MAX_NAMESPACES, |i, _| {
            Namespace::compile(i, settings)
        })?;
        let codes = codes::compile(&settings.codes, legacy_namespace(settings)?)
            .map_err(|error| error.within("codes"))?;
        let router = Router::compile(settings, &codes)?;
        let mut blocks = Blocks::default();
        let rules = each("encap", &settings.encap, MAX_RULES, |index, rule| {
            Rule::compile(index, rule, &namespaces, &codes, &mut blocks).map(Arc::new)
        })?;

        let sets = (0..namespaces.len()).filter_map(|namespace| RuleSet::new(namespace, &rules));
        let mut rule_sets: Vec<_> = sets.collect();
        rule_sets.sort_by_cached_key(|set| set.rules.iter().all(|rule| rule.tunnel.is_none()));
        for index in 0..ports.len() {
            let faces = |namespace: usize| u64::from(namespaces[namespace].is_inside(index as u8));
            let inside = (0..namespaces.len()).rev().fold(0, |bits, it| bits << 1 | faces(it));
            ports[index].inside = inside;
            ports[index].leads_into =
                rule_sets.iter().rev().fold(0, |bits, set| bits << 1 | faces(set.namespace));
            ports[index].side =
                ports.iter().position(|port| port.inside == inside).unwrap_or(index) as u8;
        }
        Ok(Self {
            node_id,
            node_id_wide: node.id_wide,
            tai_offset: node.tai_offset.unwrap_or(TAI_OFFSET),
            flows: Invalid::check_range("node.flows", flows, 16..=MAX_FLOWS)?,
            codes,
            shedding: settings.shedding.as_ref().map(Shedding::new),
            export: settings.export.clone(),
            is_watching: namespaces.iter().any(Namespace::is_watched),
            ports,
            namespaces,
            rules,
            rule_sets,
            router,
        })
    }

    /// Takes over what the running plan has learnt or been told: neighbours, the devices' MAC
    /// addresses, and the values of fields that the file gives none for.
    pub fn inherit(&self, old: &Self) {
        self.router.inherit(&old.router);
        for namespace in &self.namespaces {
            let Some(old) = old.namespace(namespace.id) else { continue };
            for field in &namespace.custom {
                old.custom.iter().for_each(|old| field.inherit(old));
            }
        }
    }

    /// The node's ID.
    pub fn node_id(&self) -> u32 {
        self.node_id
    }

    /// The code points by which the node finds options.
    pub fn codes(&self) -> &Codes {
        &self.codes
    }

    /// The flows that each worker has room for. A running pipeline cannot change that.
    pub fn flows(&self) -> usize {
        self.flows
    }

    /// The ports that packets from the port with this index can leave by.
    pub fn egresses(&self, ingress: u8) -> impl Iterator<Item = u8> {
        let peer = self.ports.get(usize::from(ingress)).and_then(|port| port.peer);
        let is_reached = move |port: &&Port| peer.map_or(port.peer.is_none(), |p| p == port.index);
        self.ports.iter().filter(is_reached).map(|port| port.index)
    }

    /// Tells a routing port its device's MAC address. One in the configuration stays.
    pub fn set_mac(&self, port: u8, mac: [u8; 6]) {
        self.router.set_mac(port, mac);
    }

    /// Sets one of the operator's fields, or with `None` makes it invalid.
    pub fn set_field(&self, namespace: u16, name: &str, value: Option<i64>) -> Result<(), Invalid> {
        let space = self.namespace(namespace);
        let fields = &space.ok_or_else(|| undefined_namespace("namespace", namespace))?.custom;
        let field = fields.iter().find(|field| field.name == name);
        field.ok_or_else(|| undefined_field("field", name, namespace))?.set(value)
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

/// The namespace that speaks the 2016 format, which has no Namespace-ID to tell several apart.
fn legacy_namespace(settings: &Settings) -> Result<Option<u16>, Invalid> {
    let mut all = settings.namespace.iter().enumerate().filter(|(_, n)| n.format_2016.is_some());
    let first = all.next().map(|(_, namespace)| namespace.id);
    let Some((index, _)) = all.next() else { return Ok(first) };
    let problem = "the 2016 format has no Namespace-ID, so only one namespace can use it";
    Err(Invalid::new(format!("namespace[{index}].format_2016"), problem, "remove one of them"))
}
