//! The tables of the ports that route: addresses, routes, labels, policies and neighbours.

mod compile;
mod interface;
mod neighbours;
mod waiting;

pub(crate) use interface::{Address, Addressing, Interface, Station, mac_number, mac_octets};
use ioam_wire::Flow;
use ioam_wire::bytes::get16;
use ioam_wire::ethernet::{HEADER_LEN, TYPE};
use ioam_wire::ip::{Ip, Part, Version};
use neighbours::{Neighbour, Neighbours};
pub(crate) use waiting::Waiting;

use crate::Batch;
use crate::host::BURST;
use crate::plan::{Classifier, Matcher};
use crate::range_map::RangeMap;
use crate::state::Rate;

/// A neighbour to send a packet to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NextHop {
    pub port: u8,
    pub address: Address,
    /// Its entry among the neighbours, if that is pinned.
    entry: Option<u32>,
}

impl NextHop {
    #[inline(always)]
    pub fn on_link(port: u8, address: Address) -> Self {
        Self { port, address, entry: None }
    }
}

/// Where an address leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Nowhere,
    /// To this node.
    Local,
    /// To a host on this port's link.
    Link(u8),
    /// To one of these routers.
    Via(Box<[NextHop]>),
}

#[derive(Debug)]
pub(crate) struct LabelEntry {
    pub swap: Option<u32>,
    /// Empty for a label of this node's own.
    pub via: Box<[NextHop]>,
    pub next_removes_ioam: bool,
}

#[derive(Debug)]
pub(crate) struct Policy {
    matcher: Matcher,
    /// From the top of the stack.
    pub labels: Vec<u32>,
    pub via: Box<[NextHop]>,
}

#[derive(Debug)]
pub(crate) struct Router {
    /// One for each port; a port with a peer has no addresses.
    pub interfaces: Vec<Interface>,
    /// For IPv4 and IPv6, indices of `targets`. The first target is `Nowhere`.
    routes: [RangeMap; 2],
    targets: Vec<Target>,
    /// Indices of `label_entries`, plus one.
    labels: RangeMap,
    label_entries: Vec<LabelEntry>,
    policies: Vec<Policy>,
    policy_index: Classifier,
    pub neighbours: Neighbours,
    pub icmp_rate: Rate,
    /// Makes routers on one path choose among their next hops independently.
    salt: u64,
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

    /// The upper halves of some keys around that of `address`, if all their packets go to one
    /// neighbour: the first, and how many there are.
    pub fn stretch_with_one_exit(&self, address: Address) -> (u64, u64) {
        let (target, first, last) = self.routes[address.version as usize].around(address.key());
        let (first, end) = (first.div_ceil(1 << u64::BITS), last.saturating_add(1) >> u64::BITS);
        match self.target_at(target) {
            Target::Via(via) if via.len() == 1 => (first as u64, end.saturating_sub(first) as u64),
            _ => (0, 0),
        }
    }

    /// Finds the `targets` of a burst's IP packets at once, for each version whose table is too
    /// large for the caches. Returns which versions those are.
    #[inline]
    pub fn look_ahead(&self, batch: &mut impl Batch, targets: &mut [u32; BURST]) -> [bool; 2] {
        let is_large = [self.routes[0].is_large(), self.routes[1].is_large()];
        if is_large[Version::V4 as usize] {
            self.look_up_all(Version::V4, batch, targets);
        }
        if is_large[Version::V6 as usize] {
            self.look_up_all(Version::V6, batch, targets);
        }
        is_large
    }

    #[inline(always)]
    fn look_up_all(&self, version: Version, batch: &mut impl Batch, targets: &mut [u32; BURST]) {
        let ip = Ip { version, start: HEADER_LEN, ..Ip::default() };
        let (mut keys, mut indices, mut count, mut index) = ([0; BURST], [0; BURST], 0, 0);
        batch.preview(|frame| {
            keys[count % BURST] = Address::destination(frame, &ip).key();
            indices[count % BURST] = index;
            count += usize::from(get16(frame, TYPE) == version.ether_type());
            index += 1u8;
        });
        let found = self.routes[version as usize].get_many(&keys[..count.min(BURST)]);
        for (&index, &target) in indices.iter().zip(&found).take(count) {
            targets[usize::from(index) % BURST] = target;
        }
    }

    #[inline(always)]
    pub fn target_at(&self, index: u32) -> &Target {
        self.targets.get(index as usize).unwrap_or(&Target::Nowhere)
    }

    pub fn label(&self, label: u32) -> Option<&LabelEntry> {
        self.label_entries.get((self.labels.get(label.into()) as usize).checked_sub(1)?)
    }

    #[inline(always)]
    pub fn has_policies(&self) -> bool {
        !self.policies.is_empty()
    }

    pub fn policy(&self, flow: &Flow) -> Option<&Policy> {
        self.policy_index
            .find(flow, |index| self.policies.get(index).filter(|p| p.matcher.matches(flow)))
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
        let hash = innermost().map_or(0, |ip| {
            let flow = Flow::of(frame, &ip);
            // Only the first of a datagram's fragments shows ports.
            Flow { ports: flow.ports.filter(|_| ip.part == Part::Whole), ..flow }
                .keyed_hash(self.salt)
        });
        via.get(((u128::from(hash) * via.len() as u128) >> u64::BITS) as usize)
    }

    #[inline(always)]
    pub fn neighbour(&self, next: &NextHop) -> Option<&Neighbour> {
        match next.entry {
            Some(index) => self.neighbours.at(index as usize),
            None => self.neighbours.find(next.port, next.address),
        }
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
