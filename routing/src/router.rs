//! The tables of the ports that route: addresses, routes, labels, policies and neighbours.

use ioam_wire::ip::{Ip, Part, Version};
use ioam_wire::{Flow, FlowView};

use crate::classifier::Classifier;
use crate::interface::{Address, Addressing, Interface};
use crate::matcher::Matcher;
use crate::neighbours::{Neighbour, Neighbours};
use crate::range_map::{RangeMap, SIDE_BY_SIDE};
use crate::rate::Rate;

/// A neighbour to send a packet to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NextHop {
    pub port: u8,
    pub address: Address,
    /// Its entry among the neighbours, if that is pinned.
    pub(crate) entry: Option<u32>,
}

impl NextHop {
    #[inline(always)]
    pub fn on_link(port: u8, address: Address) -> Self {
        Self { port, address, entry: None }
    }
}

/// Where an address leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Nowhere,
    /// To this node.
    Local,
    /// To a host on this port's link.
    Link(u8),
    /// To one of these routers.
    Via(Box<[NextHop]>),
}

#[derive(Debug)]
pub struct LabelEntry {
    pub swap: Option<u32>,
    /// Empty for a label of this node's own.
    pub via: Box<[NextHop]>,
    pub next_removes_ioam: bool,
}

#[derive(Debug)]
pub struct Policy {
    pub(crate) matcher: Matcher,
    /// From the top of the stack.
    pub labels: Vec<u32>,
    pub via: Box<[NextHop]>,
}

#[derive(Debug)]
pub struct Router {
    /// One for each port; a port with a peer has no addresses.
    pub interfaces: Vec<Interface>,
    /// For IPv4 and IPv6, indices of `targets`. The first target is `Nowhere`.
    pub(crate) routes: [RangeMap; 2],
    pub(crate) targets: Vec<Target>,
    /// Indices of `label_entries`, plus one.
    /// For each label up to the highest, the number of its entry from 1, or 0.
    pub(crate) labels: Vec<u32>,
    pub(crate) label_entries: Vec<LabelEntry>,
    pub(crate) policies: Vec<Policy>,
    pub(crate) policy_index: Classifier,
    pub(crate) neighbours: Neighbours,
    pub(crate) icmp_rate: Rate,
    /// Makes routers on one path choose among their next hops independently.
    pub(crate) salt: u64,
}

impl Router {
    #[inline(always)]
    pub fn target(&self, address: Address) -> &Target {
        self.target_at(self.target_index(address))
    }

    #[inline(always)]
    pub fn target_index(&self, address: Address) -> u32 {
        self.routes[address.version as usize].get(address.key())
    }

    /// The one next hop of `address` and of the addresses around it, if it has only one. With it come
    /// the upper halves of their keys: the first, and how many there are.
    pub fn sole_next_hop(&self, address: Address) -> Option<(&NextHop, u64, u64)> {
        let (target, first, last) = self.routes[address.version as usize].around(address.key());
        let (first, end) = (first.div_ceil(1 << u64::BITS), last.saturating_add(1) >> u64::BITS);
        match self.target_at(target) {
            Target::Via(via) if via.len() == 1 && !self.has_policies() => {
                Some((&via[0], first as u64, end.saturating_sub(first) as u64))
            }
            _ => None,
        }
    }

    /// Whether the routes of `version` are too many for the caches.
    #[inline]
    pub fn is_large(&self, version: Version) -> bool {
        self.routes[version as usize].is_large()
    }

    /// The targets' indices for the [keys](Address::key) of several addresses, looked up together.
    pub fn target_indices(&self, version: Version, keys: &[u128]) -> [u32; SIDE_BY_SIDE] {
        self.routes[version as usize].get_many(keys)
    }

    #[inline(always)]
    pub fn target_at(&self, index: u32) -> &Target {
        self.targets.get(index as usize).unwrap_or(&Target::Nowhere)
    }

    #[inline]
    pub fn label(&self, label: u32) -> Option<&LabelEntry> {
        self.label_entries.get((*self.labels.get(label as usize)? as usize).checked_sub(1)?)
    }

    #[inline(always)]
    pub fn has_policies(&self) -> bool {
        !self.policies.is_empty()
    }

    #[inline]
    pub fn policy(&self, flow: FlowView<'_>) -> Option<&Policy> {
        let matching =
            |index| self.policies.get(index).filter(|it: &&Policy| it.matcher.matches(flow));
        self.policy_index.find(flow, matching)
    }

    /// One of several next hops. It depends only on the user's packet, which `innermost` finds,
    /// so that neither options nor an outer header change it.
    #[inline(always)]
    pub fn choose<'a>(
        &self,
        via: &'a [NextHop],
        frame: &[u8],
        innermost: impl FnOnce() -> Option<Ip>,
    ) -> Option<&'a NextHop> {
        if via.len() <= 1 {
            return via.first();
        }
        let Some(ip) = innermost() else { return via.first() };
        let flow = Flow::of(frame, &ip);
        // Only the first of a datagram's fragments shows ports.
        let hash = Flow { ports: flow.ports.filter(|_| ip.part == Part::Whole), ..flow }
            .keyed_hash(self.salt);
        via.get(((u128::from(hash) * via.len() as u128) >> u64::BITS) as usize)
    }

    #[inline(always)]
    pub(crate) fn neighbour(&self, next: &NextHop) -> Option<&Neighbour> {
        match next.entry {
            Some(index) => self.neighbours.at(index as usize),
            None => self.neighbours.find(next.port, next.address),
        }
    }

    /// The MAC addresses of a frame to `next`, if its own is known and need not be asked for again.
    #[inline(always)]
    pub fn addressing(&self, next: &NextHop, unix_ns: u64) -> Option<Addressing> {
        let mac = self.neighbour(next)?.fresh(unix_ns)?;
        Some(self.interfaces.get(usize::from(next.port))?.station().to(mac))
    }

    /// The address to send a message to `peer` from, preferably one of `port`.
    pub fn source_for(&self, port: u8, peer: Address) -> Option<Address> {
        let preferred = self.interfaces.get(usize::from(port));
        preferred
            .into_iter()
            .chain(&self.interfaces)
            .find_map(|interface| interface.source_for(peer))
    }

    pub fn set_mac(&self, port: u8, mac: [u8; 6]) {
        if let Some(interface) = self.interfaces.get(usize::from(port)) {
            interface.set_mac(mac);
        }
    }

    pub fn inherit(&self, old: &Self) {
        self.interfaces.iter().zip(&old.interfaces).for_each(|(new, old)| new.inherit(old));
        self.neighbours.inherit(&old.neighbours);
    }
}
