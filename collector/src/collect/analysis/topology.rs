//! The nodes and links that packets have passed.

use super::delay::{Delays, Series};
use super::table::Table;
use crate::collect::packet::{Hop, Namespace, Packet, State};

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
    /// The index of the link that the last packet left by, which saves most look-ups.
    last_link: usize,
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
    /// The index of the node that it leads to.
    to: Option<usize>,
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
    /// Counts a hop, and returns its node's index. `known` is that index, if the caller has it.
    #[inline(always)]
    pub fn visit(
        &mut self,
        namespace: Namespace,
        hop: &Hop,
        known: Option<usize>,
    ) -> Option<usize> {
        let index = known.or_else(|| self.nodes.index((namespace, hop.node?.get())))?;
        let node = &mut self.nodes.entries[index];
        node.packets += 1;
        node.declined += u64::from(hop.state == State::Declined);
        if let Some(depth) = hop.queue {
            node.queue_max = node.queue_max.max(Some(depth.get()));
        }
        if let Some(transit) = hop.transit {
            node.transit.add(transit.get().into());
        }
        Some(index)
    }

    /// Adds a packet's hops, and writes the delay of the link to each to `delays`.
    #[inline]
    pub fn add(&mut self, packet: &Packet, hops: &[Hop], delays: &mut Vec<Option<i64>>) {
        let (namespace, clock) = (packet.flow.namespace, packet.clock);
        let (mut previous, mut node, mut declining): (Option<&Hop>, _, u8) = (None, None, 0);
        delays.clear();
        delays.resize(hops.len(), None);
        for (hop, delay) in hops.iter().zip(delays) {
            if hop.node.is_none() && hop.state == State::Declined {
                declining += 1;
                continue;
            }
            let mut next = None;
            if let Some(from) = previous {
                let within = from.transit.map_or(0, |transit| i64::from(transit.get()));
                *delay = clock.between(from, hop).map(|it| clock.round(it.saturating_sub(within)));
                if let Some((a, b)) = from.node.zip(hop.node) {
                    let key = LinkKey { namespace, from: a.get(), to: b.get(), declining };
                    if let Some(link) = self.link(key, node) {
                        link.cross((from, hop), packet.time, *delay);
                        next = link.to;
                    }
                }
            }
            (previous, node, declining) = (Some(hop), self.visit(namespace, hop, next), 0);
        }
    }

    /// The link `key`, which leaves the node with the index `from`.
    #[inline(always)]
    fn link(&mut self, key: LinkKey, from: Option<usize>) -> Option<&mut Link> {
        let last = from.map(|from| self.nodes.entries[from].last_link);
        let is_it =
            |&index: &usize| self.links.entries.get_index(index).is_some_and(|it| *it.0 == key);
        let index = last.filter(is_it).or_else(|| self.look_up(key, from))?;
        Some(&mut self.links.entries[index])
    }

    fn look_up(&mut self, key: LinkKey, from: Option<usize>) -> Option<usize> {
        let index = self.links.index(key)?;
        let link = &mut self.links.entries[index];
        if link.packets == 0 {
            link.to = self.nodes.index((key.namespace, key.to));
        }
        if let Some(node) = from.map(|from| &mut self.nodes.entries[from]) {
            node.last_link = index;
            if link.packets == 0 {
                node.next = Some((key.to, node.next.is_some() || key.declining > 0));
            }
        }
        Some(index)
    }

    /// The node after `id`, if there has only ever been one.
    pub fn only_next(&self, namespace: Namespace, id: u64) -> Option<u64> {
        let (next, has_others) = self.nodes.entries.get(&(namespace, id))?.next?;
        (!has_others).then_some(next)
    }
}
