//! The nodes and links that packets have passed.

use nonmax::NonMaxU64;

use super::delay::{Delays, Series};
use super::table::Table;
use crate::collect::packet::{Clock, Hop, Namespace, Packet, State};

const MAX_NODES: usize = 4096;
const MAX_LINKS: usize = 8192;

#[derive(Default)]
pub struct Node {
    pub packets: u64,
    pub declined: u64,
    pub congested: u64,
    pub queue_max: Option<u32>,
    pub transit: Delays,
    /// The first node seen after it, and whether there has been another.
    pub next: Option<(u64, bool)>,
    /// How the last packet left, which saves most look-ups.
    exit: Option<Exit>,
}

impl Node {
    #[inline(always)]
    fn visit(&mut self, hop: &Hop) {
        self.packets += 1;
        if hop.state == State::Declined {
            self.declined += 1;
        }
        if let Some(depth) = hop.queue {
            self.queue_max = self.queue_max.max(Some(depth.get()));
        }
        if let Some(transit) = hop.transit {
            self.transit.add(transit.get().into());
        }
    }
}

/// A link without declining nodes, as seen from the node that it leaves.
#[derive(Clone, Copy)]
struct Exit {
    to: NonMaxU64,
    /// The indices of the link, and of the node that it leads to.
    link: u32,
    node: u32,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct LinkKey {
    pub namespace: Namespace,
    pub from: u64,
    pub to: u64,
    /// Nodes between the two that declined, and so have no name.
    pub declining: u8,
}

#[derive(Default)]
pub struct Link {
    pub packets: u64,
    pub delays: Delays,
    pub series: Series,
    /// The interfaces at its ends, as last seen.
    pub egress: Option<u32>,
    pub ingress: Option<u32>,
}

impl Link {
    #[inline(always)]
    fn cross(&mut self, (from, to): (&Hop, &Hop), time: u64, delay: Option<i64>) {
        self.packets += 1;
        if let Some(id) = from.egress {
            self.egress = Some(id.get());
        }
        if let Some(id) = to.ingress {
            self.ingress = Some(id.get());
        }
        if let Some(delay) = delay {
            self.delays.add(delay);
            self.series.add(time, delay);
        }
    }
}

#[derive(Default)]
pub struct Topology {
    pub nodes: Table<(Namespace, u64), Node, MAX_NODES>,
    pub links: Table<LinkKey, Link, MAX_LINKS>,
}

impl Topology {
    /// Counts a hop, and returns its node's index.
    pub fn visit(&mut self, namespace: Namespace, hop: &Hop) -> Option<usize> {
        let index = self.nodes.index((namespace, hop.node?.get()))?;
        self.nodes.entries[index].visit(hop);
        Some(index)
    }

    /// Adds a packet's hops, and writes the delay of the link to each to `delays`.
    #[inline(never)]
    pub fn add(&mut self, packet: &Packet, hops: &[Hop], delays: &mut Vec<Option<i64>>) {
        link_delays(packet.clock, hops, delays);
        let Some(mut at) = hops.iter().position(|hop| !is_nameless(hop)) else { return };
        let mut node = self.visit(packet.flow.namespace, &hops[at]);
        loop {
            if let Some(node) = &mut node {
                at += self.follow(node, packet.time, &hops[at..], &delays[at..]);
            }
            let Some(declining) = hops[at + 1..].iter().position(|hop| !is_nameless(hop)) else {
                return;
            };
            let next = at + 1 + declining;
            node = self.turn(packet, (&hops[at], &hops[next]), node, declining as u8, delays[next]);
            at = next;
        }
    }

    /// Goes on from the first of `hops`, which is at `node`, for as long as they take the way that
    /// the last packet there did. Returns how many links that is.
    #[inline(never)]
    fn follow(
        &mut self,
        node: &mut usize,
        time: u64,
        hops: &[Hop],
        delays: &[Option<i64>],
    ) -> usize {
        let (nodes, links) = (self.nodes.entries.as_mut_slice(), self.links.entries.as_mut_slice());
        let (mut exit, mut steps) = (nodes[*node].exit, 0);
        for (pair, &delay) in hops.windows(2).zip(&delays[1..]) {
            let Some(way) = exit.filter(|exit| Some(exit.to) == pair[1].node) else { break };
            links[way.link as usize].cross((&pair[0], &pair[1]), time, delay);
            *node = way.node as usize;
            let reached = &mut nodes[*node];
            reached.visit(&pair[1]);
            (exit, steps) = (reached.exit, steps + 1);
        }
        steps
    }

    /// Takes a step that the last packet at the node with the index `left` did not, and returns
    /// the index of the node that it reaches.
    #[inline(never)]
    fn turn(
        &mut self,
        packet: &Packet,
        (from, hop): (&Hop, &Hop),
        left: Option<usize>,
        declining: u8,
        delay: Option<i64>,
    ) -> Option<usize> {
        let namespace = packet.flow.namespace;
        let reached = self.visit(namespace, hop);
        let Some((from_id, to)) = from.node.zip(hop.node) else { return reached };
        let key = LinkKey { namespace, from: from_id.get(), to: to.get(), declining };
        let Some(link) = self.links.index(key) else { return reached };
        if let Some(node) = left.map(|left| &mut self.nodes.entries[left]) {
            let exit = |node: usize| Exit { to, link: link as u32, node: node as u32 };
            node.exit = reached.filter(|_| declining == 0).map(exit);
            if self.links.entries[link].packets == 0 {
                node.next = Some((key.to, node.next.is_some() || declining > 0));
            }
        }
        self.links.entries[link].cross((from, hop), packet.time, delay);
        reached
    }

    /// The node after `id`, if there has only ever been one.
    pub fn only_next(&self, namespace: Namespace, id: u64) -> Option<u64> {
        let (next, has_others) = self.nodes.entries.get(&(namespace, id))?.next?;
        (!has_others).then_some(next)
    }
}

#[inline(always)]
fn is_nameless(hop: &Hop) -> bool {
    hop.node.is_none() && hop.state == State::Declined
}

/// Writes the delay of the link to each hop to `delays`. A link runs past nameless nodes.
#[inline(always)]
fn link_delays(clock: Clock, hops: &[Hop], delays: &mut Vec<Option<i64>>) {
    let mut from = &Hop::GAP;
    delays.resize(hops.len(), None);
    for (hop, delay) in hops.iter().zip(delays) {
        *delay = None;
        if !is_nameless(hop) {
            let within = from.transit.map_or(0, |transit| i64::from(transit.get()));
            *delay = clock.between(from, hop).map(|it| clock.round(it.wrapping_sub(within)));
            from = hop;
        }
    }
}
