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

#[derive(Default)]
pub struct Topology {
    pub nodes: Table<(Namespace, u64), Node, MAX_NODES>,
    pub links: Table<LinkKey, Link, MAX_LINKS>,
}

impl Topology {
    #[inline]
    pub fn visit(&mut self, namespace: Namespace, hop: &Hop) {
        let Some(node) = hop.node.and_then(|id| self.nodes.at((namespace, id.get()))) else {
            return;
        };
        node.packets += 1;
        node.declined += u64::from(hop.state == State::Declined);
        node.queue_max = node.queue_max.max(hop.queue.map(|depth| depth.get()));
        if let Some(transit) = hop.transit {
            node.transit.add(transit.get().into());
        }
    }

    /// Adds a packet's hops, and writes the delay of the link to each to `delays`.
    #[inline]
    pub fn add(&mut self, packet: &Packet, hops: &[Hop], delays: &mut Vec<Option<i64>>) {
        let (namespace, clock) = (packet.flow.namespace, packet.clock);
        let (mut previous, mut declining): (Option<&Hop>, u8) = (None, 0);
        delays.clear();
        for hop in hops {
            self.visit(namespace, hop);
            if hop.node.is_none() && hop.state == State::Declined {
                declining += 1;
                delays.push(None);
                continue;
            }
            let delay = previous.and_then(|from| {
                let within = from.transit.map_or(0, |transit| i64::from(transit.get()));
                Some(clock.round(clock.between(from, hop)?.saturating_sub(within)))
            });
            delays.push(delay);
            if let Some(from) = previous
                && let Some((a, b)) = from.node.zip(hop.node)
            {
                let key = LinkKey { namespace, from: a.get(), to: b.get(), declining };
                self.cross(key, (from, hop), packet.time, delay);
            }
            (previous, declining) = (Some(hop), 0);
        }
    }

    #[inline]
    fn cross(&mut self, key: LinkKey, (from, to): (&Hop, &Hop), time: u64, delay: Option<i64>) {
        let Some(link) = self.links.at(key) else { return };
        link.packets += 1;
        link.egress = from.egress.map(|id| id.get()).or(link.egress);
        link.ingress = to.ingress.map(|id| id.get()).or(link.ingress);
        if let Some(delay) = delay {
            link.delays.add(delay);
            link.series.add(time, delay);
        }
        if link.packets == 1
            && let Some(node) = self.nodes.at((key.namespace, key.from))
        {
            node.next = Some((key.to, node.next.is_some() || key.declining > 0));
        }
    }

    /// The node after `id`, if there has only ever been one.
    pub fn only_next(&self, namespace: Namespace, id: u64) -> Option<u64> {
        let (next, has_others) = self.nodes.entries.get(&(namespace, id))?.next?;
        (!has_others).then_some(next)
    }
}
