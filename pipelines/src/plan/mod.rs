//! A configuration, checked and compiled into the form that workers read.

mod classifier;
mod codes;
mod custom;
mod matcher;
mod namespace;
mod port;
mod rule;
mod sampler;
mod sieve;

use std::collections::HashMap;

pub(crate) use classifier::Classifier;
pub(crate) use codes::check_label;
use ioam_wire::Codes;
use ioam_wire::report::detail;
pub(crate) use matcher::{Dimension, Matcher};
pub(crate) use namespace::Namespace;
pub(crate) use port::{Port, port_named};
pub use rule::RuleSummary;
pub(crate) use rule::{Rule, Template};
pub use sampler::Sampling;
pub(crate) use sieve::{Certainty, Sieve};

use crate::config::{ExportNeeds, Settings};
use crate::invalid::{Invalid, each};
use crate::routing::Router;
use crate::state::Shedding;

/// The most ports of one node.
pub const MAX_PORTS: usize = 32;
const MAX_NAMESPACES: usize = 64;
const MAX_RULES: usize = 65_536;
const DEFAULT_FLOWS: usize = 1 << 17;
const MAX_FLOWS: usize = 1 << 26;
/// TAI minus UTC since 2017.
const TAI_OFFSET: u32 = 37;

/// What a node is to a namespace, for packets from one port to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// Both ports are outside the domain.
    #[default]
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

    /// The report details that say where on its path an option is.
    #[inline(always)]
    pub(crate) fn details(self) -> u8 {
        match self {
            Self::Encapsulate => detail::FIRST,
            Self::Decapsulate => detail::LAST,
            Self::Outside | Self::Transit => 0,
        }
    }
}

/// The namespaces whose rules apply on a way.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Entered<'a> {
    None,
    One(&'a Namespace),
    Several,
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
    pub(crate) rules: Vec<Rule>,
    /// One for each rule.
    pub(crate) sieves: Vec<Sieve>,
    /// The namespaces that have rules, those with tunnels first: options added inline after
    /// that go into the outer header, where transit nodes see them.
    pub(crate) encapsulating: Vec<usize>,
    /// For each port, a bit for each of those namespaces that it faces the inside of.
    faces: [u64; 64],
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
        let ports = each("port", &settings.port, MAX_PORTS, |i, _| Port::compile(i, settings))?;
        let mut namespaces = each("namespace", &settings.namespace, MAX_NAMESPACES, |i, _| {
            Namespace::compile(i, settings)
        })?;
        let codes = codes::compile(&settings.codes, legacy_namespace(settings)?)
            .map_err(|error| error.within("codes"))?;
        let router = Router::compile(settings, &codes)?;
        let rules = each("encap", &settings.encap, MAX_RULES, |index, rule| {
            Rule::compile(index, rule, &namespaces, &codes)
        })?;

        let sieves = sieves(&rules);
        let of = |namespace: usize| rules.iter().filter(move |rule| rule.namespace == namespace);
        for namespace in &mut namespaces {
            let matchers = of(namespace.index).map(|rule| (rule.index, &rule.matcher));
            namespace.first_rule = of(namespace.index).next().map(|rule| rule.index);
            namespace.samples = of(namespace.index).any(|rule| rule.sampling != Sampling::All);
            namespace.sieves_decide =
                of(namespace.index).all(|rule| sieves[rule.index].certainty == Certainty::Applies);
            namespace.rules = Classifier::new(&matchers.collect::<Vec<_>>());
        }
        let mut encapsulating: Vec<usize> =
            (0..namespaces.len()).filter(|&index| of(index).next().is_some()).collect();
        encapsulating.sort_by_cached_key(|&index| of(index).all(|rule| rule.tunnel.is_none()));
        let faces = std::array::from_fn(|port| {
            let faced =
                encapsulating.iter().filter(|&&index| namespaces[index].is_inside(port as u8));
            faced.fold(0, |bits, index| bits | 1 << index)
        });
        Ok(Self {
            sieves,
            faces,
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
            encapsulating,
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

    #[inline(always)]
    pub(crate) fn entered(&self, ingress: u8, egress: u8) -> Entered<'_> {
        let faces = |port: u8| self.faces[usize::from(port) % self.faces.len()];
        let entered = faces(egress) & !faces(ingress);
        match self.namespaces.get(entered.trailing_zeros() as usize) {
            None => Entered::None,
            Some(namespace) if entered & (entered - 1) == 0 => Entered::One(namespace),
            Some(_) => Entered::Several,
        }
    }

    /// The namespace with this ID, if the node has it.
    #[inline(always)]
    pub(crate) fn namespace(&self, id: u16) -> Option<&Namespace> {
        self.namespaces.iter().find(|namespace| namespace.id == id)
    }
}

fn sieves(rules: &[Rule]) -> Vec<Sieve> {
    let mut stamps = HashMap::new();
    rules
        .iter()
        .map(|rule| Sieve::new(rule, *stamps.entry(rule.effect()).or_insert(rule.index as u16)))
        .collect()
}

/// The namespace that speaks the 2016 format, which has no Namespace-ID to tell several apart.
fn legacy_namespace(settings: &Settings) -> Result<Option<u16>, Invalid> {
    let mut all = settings.namespace.iter().enumerate().filter(|(_, n)| n.format_2016.is_some());
    let first = all.next().map(|(_, namespace)| namespace.id);
    let Some((index, _)) = all.next() else { return Ok(first) };
    let problem = "the 2016 format has no Namespace-ID, so only one namespace can use it";
    Err(Invalid::new(format!("namespace[{index}].format_2016"), problem, "remove one of them"))
}

/// The error for a key that names a namespace which is not defined.
fn undefined_namespace(key: &str, id: u16) -> Invalid {
    let cure = format!("add a [[namespace]] table with id = {id}");
    Invalid::new(key, format!("namespace {id} is not defined"), cure)
}

/// The error for a key that names a field which the operator has not defined.
pub(crate) fn undefined_field(key: &str, name: &str, namespace: u16) -> Invalid {
    let cure = "define it in the namespace's custom list, with its name, bitmap, bit and size";
    Invalid::new(key, format!("namespace {namespace} has no field {name:?}"), cure)
}
